import t from 'tap'
import { createDatabase } from '../support/database.js'
import { request } from '../support/http.js'
import { startProxy } from '../support/proxy.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase('create table one as select 1 as id')
const role = await database.value('select current_user')
const HOLDERS = `from pg_stat_activity
  where datname = current_database() and application_name like 'rowstream snapshot%'`

for (const [limit, flags, headers] of [
  ["the server's", { 'max-snapshots': 2 }],
  [
    "a caller's",
    { 'max-snapshots-per-caller': 2, 'jwt-secret': SECRET },
    await bearerOf({ role, sub: 'a' }),
  ],
]) {
  t.test(`a snapshot that died unheard does not count towards ${limit} limit`, async (t) => {
    // As after a failover: the backend goes, and its connection stays open.
    const proxy = await startProxy(database.url, () => ({
      pass: (bytes) => (bytes.includes('57P01') ? 0 : Infinity),
      stall: true,
    }))
    const server = await startServer(proxy, flags)
    t.teardown(() => server.app.close())
    const create = () => request(`${server.origin}/snapshots`, { method: 'POST', headers })
    const read = ({ json }) => server.get(`/tables/one?_snapshot=${json.id}`, headers)

    const dead = await create()
    const pid = await database.value(`select pid ${HOLDERS}`)
    const alive = await create()
    t.equal((await create()).status, 429)
    await database.rows('select pg_terminate_backend($1)', [pid])
    await waitFor(async () => proxy.faults === 1 && (await read(dead)).status === 410)

    t.equal((await create()).status, 201)
    t.equal((await create()).status, 429)
    t.strictSame((await read(alive)).json, [{ id: 1 }])
  })
}
