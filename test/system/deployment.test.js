import { readFileSync } from 'node:fs'
import pg from 'pg'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { SSE } from '../support/events.js'
import { callers, drain, follow } from '../support/http.js'
import { cli, curl, serve } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { watch } from '../support/watch.js'
import { startCluster, startNginx, startPgBouncer, startReplica } from './services.js'

const ROWS = 100_000
const stopping = (service) => (atEnd(() => service.stop()), service)
const primary = stopping(await startCluster({ fsync: 'off' }, { tls: true }))
const database = await createDatabase(
  `
  create table big as select n as id, repeat('x', 500) as padding from generate_series(1, ${ROWS}) n;
  alter table big add primary key (id);
  create view places as select id, padding, pg_is_in_recovery() as on_replica from big;
  create view gated as select n, repeat('x', 9000), pg_advisory_xact_lock_shared(n)::text from generate_series(1, 3) n;
  create view failing as select id, 1 / (id - 5000) from big;
  create table events (id int primary key)`,
  primary.url,
)
await cli(['track', 'events', '--apply', '--db', database.url])
const replica = await startReplica(primary.url)
const replicaUrl = replica.url.replace(/postgres$/, database.name)
const onReplica = new pg.Pool({ connectionString: replicaUrl }).on('error', () => {})
atEnd(() =>
  onReplica
    .end()
    .then(replica.stop)
    .catch(() => {}),
)
const [toPrimary, toReplica] = [
  stopping(await startPgBouncer(database.url)),
  stopping(await startPgBouncer(replicaUrl)),
]
const startInstance = async (port = '0') =>
  stopping(
    await serve([
      '--db',
      toPrimary.url,
      '--replica',
      toReplica.url,
      '--allow-import',
      '--port',
      port,
    ]),
  )
const instances = [await startInstance(), await startInstance()]
const ports = instances.map(({ origin }) => new URL(origin).port)
const nginx = stopping(
  await startNginx((port) =>
    readFileSync('examples/nginx.conf', 'utf8').replace(
      /\b(3001|3002|8080)\b/g,
      (old) => ({ 3001: ports[0], 3002: ports[1], 8080: port })[old],
    ),
  ),
)
const front = callers(nginx.origin)

t.test('a query too long for nginx goes in a body, and its export resumes', async (t) => {
  const ids = Array.from({ length: 10_000 }, (_, n) => 7 * n + 1)
  const path = `/tables/big?select=id&id=in.(${ids})`
  t.equal((await front.get(path)).status, 414)
  let cuts = 1
  const proxy = await startProxy(nginx.origin, () =>
    cuts-- > 0 ? { pass: (_, offset) => Math.max(0, 50_000 - offset) } : undefined,
  )
  const { stdout } = await cli(['export', proxy.url + path, '-o', '-'])
  t.equal(proxy.faults, 1)
  t.equal(stdout, ids.map((id) => `{"id":${id}}\n`).join(''))
})

/** Holds `gated` back at its third row. */
async function closeGate() {
  const client = await onReplica.connect()
  await client.query('select pg_advisory_lock(3)')
  return () => client.release(true)
}
const waiting = async () =>
  (
    await onReplica.query("select query from pg_stat_activity where wait_event = 'advisory'")
  ).rows.map(({ query }) => query)

t.test('rows come from the replica, exact, however the backends change hands', async (t) => {
  const expected = (
    await database.oracle('select id, true as on_replica from big order by id limit 900')
  ).join()
  const small = (await database.oracle('select * from big order by id limit 3')).join()
  for (let round = 0; round < 5; round++) {
    t.strictSame(
      (await Promise.all([1, 2, 3, 4, 5, 6].map(() => front.lines('/tables/big?limit=3')))).map(
        String,
      ),
      new Array(6).fill(small),
    )
  }
  t.equal(
    (await front.lines('/tables/places?select=id,on_replica&order=id&limit=900')).join(),
    expected,
  )
})

t.test('a watch follows the replica, through nginx and PgBouncer', async (t) => {
  const path = '/tables/places?select=on_replica,count&id=lt.3&_watch=0.1'
  const seen = await watch(t, front, path)
  await seen.shows(['{"on_replica":true,"count":2}'])
  await database.rows("insert into big values (0, '')")
  await seen.shows(['{"on_replica":true,"count":3}'])
  await database.rows('delete from big where id = 0')
  await seen.shows(['{"on_replica":true,"count":2}'])
  seen.leave()
})

t.test('rows arrive while the statement is still running', async (t) => {
  const openGate = await closeGate()
  const seen = follow(await front.open('/tables/gated'))
  await waitFor(async () => seen.text.includes('\n') && (await waiting()).length === 1)
  openGate()
  await waitFor(() => seen.closed)
  t.equal(seen.text.split('\n').length, 4)
})

t.test('a cancellation hits only its own statement', async (t) => {
  const openGate = await closeGate()
  const staying = [await front.open('/tables/gated'), await front.open('/tables/gated')]
  for (let round = 0; round < 6; round++) {
    const leaving = await front.open('/tables/gated?n=gt.0')
    await waitFor(async () => (await waiting()).length === 3)
    leaving.destroy()
    await waitFor(async () => (await waiting()).length === 2, 1000)
    t.notMatch((await waiting()).join(), '>')
  }
  openGate()
  for (const response of staying)
    t.match(await drain(response), { complete: true, lines: { length: 3 } })
})

t.test('a broken stream is still broken behind the proxy', async (t) => {
  t.match(await curl(`${nginx.origin}/tables/failing`), {
    code: 18,
    stdout: /!rowstream-error code=DATABASE_ERROR/,
  })
})

t.test('an import goes to the primary, and live rows come without NOTIFY', async (t) => {
  const seen = follow(await front.open('/live/events', SSE))
  await waitFor(() => seen.text.includes('event: ready'))
  t.equal((await front.post('/tables/events', 'text/csv', 'id\n7\n')).status, 201)
  await t.resolves(waitFor(() => seen.text.includes('data: {"id":7}')))
  seen.leave()
})

t.test('a download that is cut on one instance goes on at the other', async (t) => {
  const served = []
  const client = createClient({
    baseUrl: nginx.origin,
    fetch: (...args) =>
      fetch(...args).then(
        (response) => (served.push(response.headers.get('x-request-id')), response),
      ),
  })
  let next = 1
  for await (const { id } of client.rows('/tables/big', {
    headers: { 'accept-encoding': 'identity' },
  })) {
    if (id !== next++) break
    if (id !== 10) continue
    const busy = await Promise.all(
      instances.map(async ({ get }) =>
        (await get('/metrics')).text.includes('rowstream_streams_open 1'),
      ),
    )
    await instances[busy.indexOf(true)].stop('SIGKILL')
  }
  t.equal(next, ROWS + 1)
  t.equal(new Set(served.map((id) => id.split('-')[0])).size, 2)
})

t.test('over TLS, rows are the same and a statement is cancelled', async (t) => {
  const server = await startServer({ url: `${database.url}?sslmode=no-verify` })
  t.equal(
    (await server.lines('/tables/big')).join(),
    (await database.oracle('select * from big order by id')).join(),
  )
  const gate = await database.pool.connect()
  t.teardown(() => gate.release(true))
  await gate.query('select pg_advisory_lock(3)')
  const response = await server.open('/tables/gated')
  t.strictSame(
    await database.column(
      "select distinct ssl from pg_stat_ssl join pg_stat_activity using (pid) where wait_event = 'advisory'",
    ),
    [true],
  )
  response.destroy()
  await waitFor(async () => (await database.running()).length === 0, 1000)
})

t.test('when a replica is lost, its streams fail and new ones go to the primary', async (t) => {
  const server = await startServer(database, { replica: replicaUrl, 'retry-ms': 200 })
  const response = await server.open('/tables/big')
  await replica.stop()
  t.match((await drain(response)).text.slice(-100), 'DATABASE_UNAVAILABLE')
  t.strictSame(await server.lines('/tables/places?select=on_replica&limit=1'), [
    '{"on_replica":false}',
  ])
})
