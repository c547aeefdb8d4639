import pg from 'pg'
import t from 'tap'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { request } from '../support/http.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { collect, waitFor } from '../support/wait.js'
import { startCluster, startReplica } from './services.js'

const stopping = (service) => (atEnd(() => service.stop()), service)
const primary = stopping(await startCluster({ fsync: 'off' }))
const database = await createDatabase(
  `
  create table numbers (id int primary key);
  insert into numbers select generate_series(1, 3000);
  create view place as select pg_is_in_recovery() as on_standby;
  create table notes (id int);
  create function wait() returns trigger language plpgsql
    as 'begin perform pg_advisory_xact_lock(1); return null; end';
  create constraint trigger wait after insert on notes initially deferred
    for each row execute function wait()`,
  primary.url,
)
await database.rows(
  `alter database ${database.name} set default_transaction_isolation = serializable`,
)
const standby = stopping(await startReplica(primary.url))
const standbyUrl = standby.url.replace(/postgres$/, database.name)

t.test('reads work on a standby whose default is serializable', async (t) => {
  const plain = new pg.Client(standbyUrl)
  await plain.connect()
  await t.rejects(plain.query('select 1'), /cannot use serializable mode in a hot standby/)
  await plain.end()

  const rows = await database.oracle('select * from numbers order by id')
  const beside = await startServer(database, { replica: [standbyUrl] })
  t.strictSame((await beside.get('/tables/place')).json, [{ on_standby: true }])
  const alone = await startServer({ url: standbyUrl })
  for (const server of [beside, alone]) {
    t.strictSame(await server.lines('/tables/numbers'), rows)
    t.strictSame(await server.lines('/tables/numbers', { prefer: 'snapshot' }), rows)
    t.equal((await server.get('/readyz')).status, 200)
  }
  const { json } = await request(`${alone.origin}/snapshots`, { method: 'POST' })
  t.strictSame(await alone.lines(`/tables/numbers?_snapshot=${json.id}`), rows)
  await request(`${alone.origin}/snapshots/${json.id}`, { method: 'DELETE' })

  const db = createDb({ connectionString: standbyUrl })
  t.teardown(() => db.destroy())
  const numbers = (from) => from.selectFrom('numbers').selectAll()
  t.equal((await collect(keyset(numbers(db), { orderBy: ['id'] }))).length, rows.length)
  const transaction = db.transaction().setIsolationLevel('repeatable read')
  t.equal((await transaction.execute((trx) => numbers(trx).execute())).length, rows.length)
})

t.test("after a crash, an import is not judged by its transaction's id", async (t) => {
  let isDown = false
  const proxy = await startProxy(database.url, () => ({ pass: () => (isDown ? 0 : Infinity) }))
  const server = await startServer(proxy, { 'allow-import': true, 'retry-ms': 60_000 })
  const gate = new pg.Client(database.url).on('error', () => {})
  await gate.connect()
  await gate.query('select pg_advisory_lock(1)')
  const answer = server.post('/tables/notes', 'text/csv', 'id\n1\n')
  const [{ pid, id }] = await waitFor(async () => {
    const waiting = await database.rows(
      "select pid, backend_xid::text as id from pg_stat_activity where wait_event = 'advisory'",
    )
    return waiting.length > 0 && waiting
  })
  isDown = true
  const crashed = new Promise((resolve) => gate.once('end', resolve))
  process.kill(pid, 'SIGKILL')
  await crashed
  // If no record of the id had reached the disk, one of these commits under it.
  const nextId = () => database.value('select pg_current_xact_id()::text').catch(() => 0)
  await waitFor(async () => Number(await nextId()) >= Number(id))
  isDown = false
  const { status, json } = await answer
  t.strictSame([status, json.code], [500, 'OUTCOME_UNKNOWN'])
})
