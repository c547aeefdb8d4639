import pg from 'pg'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { poll, subscribe } from '../support/live.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { startCluster, startPgBouncer, startReplica } from './services.js'

function stopAtEnd(service) {
  atEnd(() => service.stop())
  return service
}

const primary = stopAtEnd(await startCluster({ fsync: 'off', wal_level: 'logical' }))
const database = await createDatabase(
  `
  create table events (id int primary key);
  create table sent (id int primary key);
  create table listed (id int primary key);
  create publication outward for table sent, listed (id)`,
  primary.url,
)
const track = (url, ...args) => cli(['track', ...args, '--db', url])
await track(database.url, 'events', '--apply')

t.test('a standby is refused', async (t) => {
  const standby = stopAtEnd(await startReplica(primary.url))
  const server = await startServer({ url: standby.url.replace(/postgres$/, database.name) })
  t.strictSame(await server.lines('/tables/events'), [])
  t.match(await poll(server, 'events'), { code: 'NOT_SUPPORTED', message: /standby/ })
})

t.test(
  'a published table is tracked only when asked twice, and the advice keeps its subscription going',
  async (t) => {
    const subscriber = await createDatabase(
      'create table sent (id int primary key); create table listed (id int primary key)',
      primary.url,
    )
    // Within one cluster, a subscription cannot make its own slot.
    await database.rows("select pg_create_logical_replication_slot('inward', 'pgoutput')")
    await subscriber.rows(
      `create subscription inward connection '${database.url}' publication outward with (create_slot = false, copy_data = false)`,
    )

    t.match(await track(database.url, 'sent'), {
      code: 0,
      stderr: /warning: sent is published by outward/,
    })
    const refusal = await track(database.url, 'sent', '--apply')
    t.match(refusal, { code: 1, stderr: /Nothing was changed.*--allow-published/s })
    await database.rows('insert into sent values (1)')
    await waitFor(() => subscriber.value('select count(*) = 1 from sent'))

    await subscriber.rows(/alter table .*;/.exec(refusal.stderr)[0])
    t.match(await track(database.url, 'sent', '--apply', '--allow-published'), { code: 0 })
    t.match(
      await track(database.url, 'listed', '--apply'),
      { code: 0 },
      'a column list keeps the new column out',
    )
    await track(subscriber.url, 'sent', '--apply')
    const seen = await subscribe(t, await startServer(subscriber), 'sent?_from=now')
    await database.rows('insert into listed values (1); insert into sent values (2)')
    t.strictSame(await seen.rows(1), [{ id: 2 }])
  },
)

t.test("no backend of PgBouncer's is left listening", async (t) => {
  const pooler = stopAtEnd(await startPgBouncer(database.url))
  const seen = await subscribe(
    t,
    await startServer(pooler, { 'live-poll-ms': 100 }),
    'events?_from=now',
  )
  await database.rows('insert into events values (1)')
  t.strictSame(await seen.rows(1), [{ id: 1 }])
  seen.leave()
  // Four open transactions hold all four backends.
  const clients = Array.from({ length: 4 }, () => new pg.Client(pooler.url))
  t.teardown(() => Promise.all(clients.map((client) => client.end())))
  for (const client of clients) {
    await client.connect()
    await client.query('begin')
    t.strictSame((await client.query('select pg_listening_channels()')).rows, [])
  }
})

t.test(
  'when connections go silent, a stream goes on if new ones work, and fails if they do not',
  async (t) => {
    async function silenced({ forGood }) {
      let silent = false
      const proxy = await startProxy(database.url, () => {
        const isDoomed = forGood || !silent
        return { pass: () => (silent && isDoomed ? 0 : Infinity), stall: true }
      })
      const server = await startServer(proxy)
      const seen = await subscribe(t, server, 'events?_from=now')
      await Promise.all([1, 2, 3, 4].map(() => server.lines('/tables/events')))
      silent = true
      await waitFor(() => proxy.faults > 0)
      t.teardown(proxy.cutAll)
      return seen
    }
    const [recovering, lost] = await Promise.all([
      silenced({ forGood: false }),
      silenced({ forGood: true }),
    ])
    await database.rows('insert into events values (2)')
    t.strictSame(await recovering.rows(1, 20_000), [{ id: 2 }])
    await waitFor(() => lost.closed, 60_000)
    t.match(lost.text, /DATABASE_UNAVAILABLE/)
    t.notOk(recovering.closed)
  },
)
