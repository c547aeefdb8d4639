import { readFileSync } from 'node:fs'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { serve } from '../support/process.js'

const database = await createDatabase('create table notes as select 1 as id')

t.test("docker-compose.yml passes the shell's API key on", async (t) => {
  const [, service] = readFileSync('docker-compose.yml', 'utf8').split(/^ {2}rowstream:$/m)
  for (const [shell, status] of [
    [{}, 200],
    [{ ROWSTREAM_API_KEY: 'key' }, 401],
  ]) {
    const variables = [...service.matchAll(/^ +(ROWSTREAM_(?!REPORTS)\w+): '?(.*?)'?$/gm)]
    const interpolate = (text) =>
      text.replace(/\$\{(\w+):-(.*?)\}/g, (_, name, fallback) => shell[name] ?? fallback)
    const env = Object.fromEntries(variables.map(([, name, text]) => [name, interpolate(text)]))
    const server = await serve(['--db', database.url], { env })
    t.equal((await server.get('/tables/notes')).status, status)
    t.equal((await server.get('/tables/notes', { 'x-api-key': 'key' })).status, 200)
    await server.stop()
  }
})
