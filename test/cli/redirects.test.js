import { once } from 'node:events'
import http from 'node:http'
import t from 'tap'
import { apiKey, createClient } from '../../dist/src/client/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { cli } from '../support/process.js'
import { startServer } from '../support/server.js'
import { collect } from '../support/wait.js'

const database = await createDatabase('create table notes as select 1 as id')
const elsewhere = await startServer(database)
let arrived = []
elsewhere.app.server.on('request', ({ method, headers }) => arrived.push({ method, headers }))
t.beforeEach(() => (arrived = []))

/** Redirects within its own origin, and from there to the other server if the key came along. */
const redirecting = http.createServer(({ url, headers }, response) => {
  if (url.startsWith('/loop')) return response.writeHead(307, { location: url }).end()
  if (!url.startsWith('/moved')) return response.writeHead(307, { location: `/moved${url}` }).end()
  if (headers['x-api-key'] !== 'hunter2') return response.writeHead(401).end()
  response.writeHead(307, { location: elsewhere.origin + url.slice('/moved'.length) }).end()
})
await once(redirecting.listen(0, '127.0.0.1'), 'listening')
atEnd(() => redirecting.close().closeAllConnections())
const origin = `http://127.0.0.1:${redirecting.address().port}`

t.test('export keeps its credentials for its own origin', async (t) => {
  const credentials = ['--api-key', 'hunter2', '--token', 'hunter2']
  const run = await cli([
    'export',
    `${origin}/tables/notes`,
    '-o',
    '-',
    '--snapshot',
    ...credentials,
  ])
  t.match(run, { code: 0, stdout: '{"id":1}\n' })
  t.strictSame([...new Set(arrived.map(({ method }) => method))], ['POST', 'GET', 'DELETE'])
  t.notMatch(JSON.stringify(arrived), /hunter2/)
})

t.test('so does the client, and it gives up on a circle', async (t) => {
  const client = createClient({ baseUrl: origin, mutators: [apiKey('hunter2')] })
  t.strictSame(await collect(client.rows('/tables/notes')), [{ id: 1 }])
  t.notMatch(JSON.stringify(arrived), /hunter2/)
  await t.rejects(collect(client.rows('/loop')), { status: 307 })
})

t.test("a URL's password may have a percent sign that starts no escape", async (t) => {
  const url = elsewhere.origin.replace('//', '//zoë:50%off%21@')
  await cli(['export', `${url}/tables/notes`, '-o', '-'])
  t.equal(
    arrived[0].headers.authorization,
    `Basic ${Buffer.from('zoë:50%off!').toString('base64')}`,
  )
})
