import { atEnd, createDatabase } from '../../support/database.js'
import { fixture } from '../../support/files.js'
import { listening, startCli } from '../../support/process.js'

export const FOLDER = 'test/fixtures/release-507e1ac'
export const stored = (name) => fixture(`release-507e1ac/${name}`)
export const KEY = { 'x-api-key': 'first-key' }
/** The configuration asks for an `exp`. */
export const CLAIMS = { role: 'postgres', sub: 'ann', exp: 4_100_000_000 }

/** The stored shop, served under the stored configuration. */
export async function serveShop(setup = '', flags = []) {
  const database = await createDatabase(stored('shop.sql') + setup)
  const server = await listening(
    startCli(['serve', '--config', `${FOLDER}/rowstream.json`, '--db', database.url, ...flags]),
  )
  atEnd(() => server.stop())
  const postJson = (path, body, headers = KEY) =>
    server.post(path, 'application/json', JSON.stringify(body), headers)
  return { database, server, postJson }
}
