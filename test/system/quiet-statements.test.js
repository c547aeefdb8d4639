import t from 'tap'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { startCluster, startPgBouncer } from './services.js'

const stopping = (service) => {
  atEnd(() => service.stop())
  return service
}
const cluster = stopping(await startCluster({ fsync: 'off' }))
const limited = roleName()
const database = await createDatabase(
  `
  create table small as select 1 as id;
  create view slow as select pg_sleep(120)::text as slept;
  create role ${limited} login password 'only-for-tests' connection limit 1;
  grant select on slow to ${limited}`,
  cluster.url,
)
const pooler = stopping(await startPgBouncer(database.url))

t.test('a silent connection to PgBouncer is replaced', async (t) => {
  const proxy = await startProxy(pooler.url, () => ({}))
  const server = await startServer(proxy)
  proxy.silenceAll()
  t.equal((await server.get('/readyz')).status, 503, 'the silence struck')
  await waitFor(async () => (await server.get('/readyz')).status === 200)
  proxy.silenceAll()
  t.strictSame(await server.lines('/tables/small'), ['{"id":1}'])
})

t.test(
  'a query that is quiet for two minutes finishes: directly, behind PgBouncer, and at a connection limit',
  async (t) => {
    const atLimit = { url: Object.assign(new URL(database.url), { username: limited }).href }
    const servers = [
      await startServer(database),
      await startServer(pooler),
      await startServer(atLimit, { pool: 1 }),
    ]
    const answers = await Promise.all(servers.map((server) => server.lines('/tables/slow')))
    t.strictSame(
      answers,
      servers.map(() => ['{"slept":""}']),
    )
  },
)
