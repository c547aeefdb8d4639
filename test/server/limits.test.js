import t from 'tap'
import { fakeClock } from '../support/clock.js'
import { checkedOut, createDatabase } from '../support/database.js'
import { drain, query } from '../support/http.js'
import { serve } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { settled, waitFor } from '../support/wait.js'

const ROWS = 60_000
const database = await createDatabase(`
  create table big as select n as id, repeat('x', 500) as padding from generate_series(1, ${ROWS}) n;
  alter table big add primary key (id);
  create table changing as table big;
  alter table changing add primary key (id);
  create view sleepy as select pg_sleep(60)::text`)
const SNAPSHOT = { prefer: 'snapshot' }
const refusal = (status, code) => ({ status, headers: { 'retry-after': '1' }, json: { code } })
const answer = async ({ get }, ...args) => {
  const { status, headers, json } = await get(...args)
  return { status, headers, json }
}

t.test('a snapshot export is the table as it was at the start', async (t) => {
  const server = await startServer(database)
  const expected = await database.oracle('select * from changing order by id')
  const response = await server.open('/tables/changing', { prefer: 'snapshot, count=exact' })
  t.match(response.headers, {
    'rowstream-paging': 'cursor',
    'preference-applied': 'snapshot, count=exact',
    'content-range': `0-${ROWS - 1}/${ROWS}`,
  })
  await database.rows(
    "update changing set padding = 'new', id = -id where id % 3 = 0; delete from changing where id % 3 = 1",
  )
  t.equal(checkedOut(), 1, 'it is still being read')
  t.equal((await drain(response)).lines.join(), expected.join())
})

t.test('streams past the limit get a 429, until one ends', async (t) => {
  const server = await startServer(database, { 'max-streams': 2 })
  const open = [await server.open('/tables/big'), await server.open('/tables/big')]
  t.match(await answer(server, '/tables/big?limit=1'), refusal(429, 'TOO_MANY_STREAMS'))
  t.equal((await server.get('/readyz')).status, 200)
  open[0].destroy()
  await waitFor(async () => (await server.get('/tables/big?limit=1')).status === 200)
  open[1].destroy()
})

t.test('streams that hold a connection cannot starve keyset ones', async (t) => {
  const server = await startServer(database, { pool: 5 })
  const holding = [
    await server.open('/tables/big', SNAPSHOT),
    await server.open('/tables/big?order=padding'),
  ]
  t.match(await answer(server, '/tables/big', SNAPSHOT), refusal(429, 'TOO_MANY_CURSORS'))
  const idle = await Promise.all(Array.from({ length: 20 }, () => server.open('/tables/big')))
  t.ok(idle.every(({ statusCode }) => statusCode === 200))
  t.equal((await server.lines('/tables/big')).length, ROWS)
  for (const response of [...holding, ...idle]) response.destroy()
})

t.test('waiting too long for a connection or a statement gets a 503', async (t) => {
  const server = await startServer(database, {
    pool: 1,
    'connection-wait-ms': 50,
    'statement-ms': 30_000,
  })
  const clock = fakeClock(t)
  const slow = answer(server, '/tables/sleepy')
  await waitFor(async () => (await database.running()).some((sql) => sql.includes('sleepy')))
  t.match(await answer(server, '/tables/big'), refusal(503, 'DATABASE_BUSY'))
  await clock.advance(30_000)
  t.match(await slow, refusal(503, 'STATEMENT_TIMEOUT'))
})

t.test('a slow reader is not taken for a slow statement', async (t) => {
  const server = await startServer(database, { 'statement-ms': 800 })
  const response = await server.open('/tables/big', SNAPSHOT)
  for (let round = 0; round < 4; round++) await settled(database.lastStatement)
  t.equal((await drain(response)).lines.length, ROWS)
})

t.test('a reader that stalls too long is cut off, visibly, and its connection freed', async (t) => {
  const server = await startServer(database, { 'stall-ms': 200 })
  const response = await server.open('/tables/big', SNAPSHOT)
  await waitFor(() => server.logs.some(({ stream }) => stream?.outcome === 'READER_STALLED'))
  t.notOk((await drain(response)).complete)
})

t.test(
  'without its database the server is alive but not ready, and a stream gives up after its time',
  async (t) => {
    let up = true
    const proxy = await startProxy(database.url, () => (up ? {} : { pass: () => 0 }))
    const server = await startServer(proxy, { 'retry-ms': 300 })
    const response = await server.open('/tables/big')
    up = false
    proxy.cutAll()
    t.match(
      (await drain(response)).text.slice(-100),
      /\n!rowstream-error code=DATABASE_UNAVAILABLE/,
    )
    t.equal((await server.get('/healthz')).status, 200)
    t.match(await answer(server, '/readyz'), refusal(503, 'DATABASE_UNAVAILABLE'))
    t.match(await answer(server, '/tables/big'), refusal(503, 'DATABASE_UNAVAILABLE'))
    up = true
    t.equal((await server.get('/readyz')).status, 200)
  },
)

t.test('each stream is counted, and logged in one line', async (t) => {
  const server = await startServer(database)
  const { bytes, headers } = await server.get('/tables/big?limit=2000&_format=ndjson')
  await waitFor(() => server.logs.some(({ stream }) => stream))
  const lines = server.logs.filter(({ reqId }) => reqId === headers['x-request-id'])
  t.equal(lines.length, 1)
  t.match(lines[0], {
    path: '/tables/big',
    stream: { rows: 2000, bytes: bytes.length, ms: Number, outcome: 'complete' },
  })
  const { text } = await server.get('/metrics')
  for (const line of [
    'rowstream_streams_total{format="ndjson",outcome="complete"} 1',
    'rowstream_rows_total 2000',
    'rowstream_streams_open 0',
    'process_resident_memory_bytes',
  ])
    t.match(text, line)
})

t.test(
  'on SIGTERM readiness drops, streams get their grace, and those left fail so that they can be resumed',
  async (t) => {
    const server = await serve(['--db', database.url, '--shutdown-grace-ms', '3000'])
    const [quick, slow] = [await server.open('/tables/big'), await server.open('/tables/big')]
    const ended = server.stop('SIGTERM')
    await waitFor(async () => (await server.get('/readyz')).status === 503)
    t.match(await answer(server, '/tables/big'), refusal(503, 'SHUTTING_DOWN'))
    t.equal((await drain(quick)).lines.length, ROWS)
    t.equal((await ended).code, 0)
    const { complete, lines } = await drain(slow)
    t.notOk(complete)
    const rest = await (
      await startServer(database)
    ).lines(`/tables/big${query({ _after: lines.at(-1) })}`)
    t.equal(
      [...lines, ...rest].join(),
      (await database.oracle('select * from big order by id')).join(),
    )
  },
)
