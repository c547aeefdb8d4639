// Each released error code is provoked as a user would meet it, and must come with its released status.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import http from 'node:http'
import Fastify from 'fastify'
import { generateKeyPair, SignJWT } from 'jose'
import rowstream, { createDb, keyset } from 'rowstream'
import { createClient } from 'rowstream/client'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { callers, drain, NDJSON } from '../support/http.js'
import { serve } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { bearerOf, SECRET } from '../support/server.js'
import { collect, latch, waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table items (id int primary key, day date, note text);
  insert into items values (1, '2024-01-01', 'a'), (2, '2024-01-02', 'b');
  create table keyless as select 1 as n;
  create table doomed (id int);
  create sequence counter;
  create view writing as select nextval('counter');
  create view failing as select 1 / (id - id) as n from items;
  create view gated as select pg_advisory_xact_lock_shared(1)::text as passed`)
const reports = scratchFolder({
  'needy.sql': '-- param: n int\nselect $1 as n',
  'orphan.sql': 'select id from doomed',
})

/** Stands in for servers that are not Rowstream, or are broken. */
const stranger = http.createServer((request, response) => {
  if (request.url === '/cut') request.socket.destroy()
  else if (request.url === '/page')
    response.writeHead(200, { 'content-type': 'text/html' }).end('<p>')
  else if (request.url === '/silent')
    response.writeHead(200, { 'content-type': NDJSON.accept }).flushHeaders()
  else response.writeHead(500).end()
})
await once(stranger.listen(0, '127.0.0.1'), 'listening')
atEnd(() => stranger.close().closeAllConnections())
const strangerOrigin = `http://127.0.0.1:${stranger.address().port}`

async function serving(url, ...flags) {
  const server = await serve(['--db', url, '--shutdown-grace-ms', '0', ...flags])
  atEnd(() => server.stop())
  return server
}
let reachable = true
const proxy = await startProxy(database.url, () => (reachable ? {} : { pass: () => 0 }))
const [server, guarded] = await Promise.all([
  serving(
    database.url,
    '--reports',
    reports,
    '--allow-import',
    '--stall-ms',
    '1000',
    '--max-cursors',
    '1',
  ),
  serving(
    proxy.url,
    '--jwt-secret',
    SECRET,
    '--jwks-url',
    strangerOrigin,
    '--api-key',
    'key',
    '--pool',
    '1',
    '--connection-wait-ms',
    '200',
    '--retry-ms',
    '0',
  ),
])
const KEY = { 'x-api-key': 'key' }

const db = createDb({ connectionString: database.url, limits: { statementMs: 1000 } })
atEnd(() => db.destroy())
async function application(options) {
  const app = Fastify({ forceCloseConnections: true })
  await app.register(rowstream, options)
  const waiting = latch()
  app.get('/bad-keyset', () =>
    keyset(db.selectFrom('items').selectAll(), { orderBy: ['id'], limit: -1 }),
  )
  app.get(
    '/bad-item',
    { stream: { item: { type: 'object', properties: { n: { type: 'integer' } } } } },
    () => [{ n: null }],
  )
  app.get('/gated', () => keyset(db.selectFrom('gated').selectAll(), { orderBy: ['passed'] }))
  app.get('/throwing', async function* () {
    yield 1
    throw new Error('a mistake')
  })
  app.get('/waiting', async function* (_request, { signal }) {
    waiting.open(signal)
    await once(signal, 'abort')
    yield 1
  })
  atEnd(() => app.close())
  return { app, waiting, ...callers(await app.listen({ host: '127.0.0.1', port: 0 })) }
}
const own = await application()

async function refused(t, answer, status, code) {
  const response = await answer
  t.strictSame(
    [response.status, response.json.statusCode, response.json.code],
    [status, status, code],
    code,
  )
}

/** Holds back whoever reads `gated`, until the test ends or the returned function is called. */
async function closeGate(t) {
  const client = await database.pool.connect()
  await client.query('select pg_advisory_lock(1)')
  t.teardown(() => client.release(true))
  return () => client.query('select pg_advisory_unlock(1)')
}
const someoneAtGate = () =>
  waitFor(() =>
    database.value(
      "select count(*) > 0 from pg_stat_activity where wait_event = 'advisory' and datname = current_database()",
    ),
  )

t.test('a read that is refused', async (t) => {
  await database.rows('drop table doomed')
  for (const [status, code, path, headers] of [
    [400, 'BAD_QUERY', '/tables/items?limit=many'],
    [400, 'BAD_VALUE', '/tables/items?id=eq.one'],
    [400, 'AMBIGUOUS_DATE', '/tables/items?day=eq.03/04/2024'],
    [400, 'UNKNOWN_COLUMN', '/tables/items?select=colour'],
    [400, 'UNKNOWN_FORMAT', '/tables/items?_format=papyrus'],
    [400, 'NOT_SUPPORTED', '/tables/rpc/anything'],
    [400, 'BAD_AFTER', '/tables/items?_after=nonsense'],
    [400, 'NOT_RESUMABLE', '/tables/keyless?_after=[1]'],
    [400, 'MISSING_PARAMETER', '/reports/needy'],
    [403, 'FOREIGN_HOST', '/tables', { host: 'elsewhere.example' }],
    [404, 'NOT_FOUND', '/nowhere'],
    [404, 'UNKNOWN_TABLE', '/tables/nothing'],
    [404, 'UNKNOWN_REPORT', '/reports/nothing'],
    [406, 'NOT_ACCEPTABLE', '/tables/items', { accept: 'image/png' }],
    [406, 'UNKNOWN_SCHEMA', '/tables/items', { 'accept-profile': 'other' }],
    [406, 'PGRST116', '/tables/items', { accept: 'application/vnd.pgrst.object+json' }],
    [409, 'NOT_TRACKED', '/live/items'],
    [500, 'READ_ONLY', '/tables/writing'],
    [500, 'SCHEMA_CHANGED', '/reports/orphan'],
    [500, 'DATABASE_ERROR', '/tables/failing'],
  ])
    await refused(t, server.get(path, headers), status, code)
})

t.test('an import that is refused', async (t) => {
  for (const [status, code, type, body] of [
    [400, 'BAD_RECORD', NDJSON.accept, '{"id":\n'],
    [400, 'BAD_ENCODING', 'text/csv; charset=utf-8', Buffer.from('id,note\n3,\xff\n', 'latin1')],
    [400, 'AMBIGUOUS_VALUE', 'text/csv', 'id,day\n3,03/04/2024\n'],
    [409, 'CONFLICT', 'text/csv', 'id\n1\n'],
    [413, 'RECORD_TOO_LARGE', 'application/json', `[{"note":${'['.repeat(5000)}`],
    [415, 'UNSUPPORTED_MEDIA_TYPE', 'image/png', 'x'],
  ])
    await refused(t, server.post('/tables/items', type, body), status, code)
  await refused(
    t,
    guarded.post('/tables/items', 'text/csv', 'id\n3\n', KEY),
    405,
    'IMPORT_DISABLED',
  )

  const stalled = http.request(`${server.origin}/tables/items`, {
    method: 'POST',
    agent: false,
    headers: { 'content-type': 'text/csv' },
  })
  stalled.on('error', () => {}).write('id\n')
  await refused(
    t,
    once(stalled, 'response').then(([response]) => drain(response)),
    408,
    'READER_STALLED',
  )
})

t.test('a caller who is refused', async (t) => {
  await refused(t, guarded.get('/tables'), 401, 'UNAUTHORIZED')
  await refused(
    t,
    guarded.get('/tables', await bearerOf({ role: 'postgres', exp: 1 })),
    401,
    'TOKEN_EXPIRED',
  )
  await refused(t, guarded.get('/tables', await bearerOf({})), 403, 'FORBIDDEN')
  const { privateKey } = await generateKeyPair('ES256')
  const token = await new SignJWT({}).setProtectedHeader({ alg: 'ES256' }).sign(privateKey)
  await refused(
    t,
    guarded.get('/tables', { authorization: `Bearer ${token}` }),
    503,
    'KEYS_UNAVAILABLE',
  )
})

t.test('a limit that is reached', async (t) => {
  for (const [full, headers, status, code] of [
    [server, { prefer: 'snapshot' }, 429, 'TOO_MANY_CURSORS'],
    [guarded, KEY, 503, 'DATABASE_BUSY'],
  ]) {
    const openGate = await closeGate(t)
    const holder = full.get('/tables/gated', headers)
    await someoneAtGate()
    await refused(t, full.get('/tables/items', headers), status, code)
    await openGate()
    await holder
  }
  await closeGate(t)
  await refused(t, own.get('/gated'), 503, 'STATEMENT_TIMEOUT')
})

t.test('a database that is lost', async (t) => {
  reachable = false
  proxy.cutAll()
  await refused(t, guarded.get('/tables/items', KEY), 503, 'DATABASE_UNAVAILABLE')
})

t.test("a mistake in an application's handler", async (t) => {
  await refused(t, own.get('/bad-keyset'), 500, 'BAD_KEYSET')
  await refused(t, own.get('/bad-item'), 500, 'BAD_ITEM')
  t.match((await own.get('/throwing', NDJSON)).text, '!rowstream-error code=INTERNAL')
})

t.test('an order that is not unique, where a read must go on from it', async (t) => {
  await database.rows(
    "create table tied as select n / 2000 as n, repeat('x', 500) as padding from generate_series(0, 9999) n; create index on tied (n); analyze tied",
  )
  const cutting = await startProxy(database.url, () => ({
    pass: (_bytes, offset) => Math.max(0, 300_000 - offset),
  }))
  const cutOff = await serving(
    cutting.url,
    '--reports',
    scratchFolder({ 'tied.sql': '-- key: n\nselect * from tied' }),
  )
  const { text } = await cutOff.get('/reports/tied', NDJSON)
  t.ok(cutting.faults > 0, 'a page was cut among ties')
  t.match(text.slice(-200), '!rowstream-error code=ORDER_NOT_UNIQUE')
})

// test/docs.test.js holds that page to the code.
t.test(
  'the codes that these tests meet only after the status has left keep theirs in the manual',
  async (t) => {
    const manual = readFileSync('docs/errors.md', 'utf8')
    for (const [status, code] of [
      [499, 'CLIENT_LEFT'],
      [500, 'ORDER_NOT_UNIQUE'],
      [500, 'INTERNAL'],
    ])
      t.match(manual, `| ${status} | \`${code}\` |`)
  },
)

t.test('an application that is full, and then closes', async (t) => {
  const small = await application({ maxStreams: 1 })
  const first = small.get('/waiting')
  await small.waiting
  await refused(t, small.get('/waiting'), 429, 'TOO_MANY_STREAMS')
  await small.app.close()
  await refused(t, first, 503, 'SHUTTING_DOWN')
})

t.test('a client that leaves', async (t) => {
  const leaving = http.get(`${own.origin}/waiting`, { agent: false }).on('error', () => {})
  const signal = await own.waiting
  leaving.destroy()
  await once(signal, 'abort')
  t.equal(signal.reason.code, 'CLIENT_LEFT')
})

t.test("the client's own codes", async (t) => {
  const client = createClient({ baseUrl: strangerOrigin, retry: { attempts: 0, stallMs: 50 } })
  for (const [code, path] of [
    ['CONNECTION_LOST', '/cut'],
    ['STALLED', '/silent'],
    ['BAD_RESPONSE', '/page'],
    ['HTTP_ERROR', '/failing'],
  ]) {
    await t.rejects(collect(client.rows(path)), { name: 'StreamError', code })
  }
})
