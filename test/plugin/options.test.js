import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import { Kysely, sql } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import rowstream, { createDb, expose, keyset, RowstreamDialect } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { drain } from '../support/http.js'
import { startApp, startServer } from '../support/server.js'

const database = await createDatabase(`
  create table notes (id int primary key, body text);
  insert into notes values (1, 'a'), (2, 'b')`)
const NOTES = await database.oracle('table notes order by id')
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())
const notes = db.selectFrom('notes').selectAll()

const NOT_NUMBERS = [NaN, -1, -Infinity, 'soon', '', true, {}]
const PLUGIN_NUMBERS = [
  'maxStreams',
  'stallMs',
  'maxRecordLength',
  'shutdownGraceMs',
  'heartbeatMs',
  'maxWatchBytes',
]
const LIMITS = [
  'cursors',
  'connectionsPerCaller',
  'cursorsPerCaller',
  'connectionWaitMs',
  'statementMs',
  'retryMs',
]
const RETRY = ['attempts', 'minDelayMs', 'maxDelayMs', 'stallMs', 'firstByteMs']

const allAs = (names, value) => Object.fromEntries(names.map((name) => [name, value]))
const badNumbers = (names) => names.flatMap((name) => NOT_NUMBERS.map((value) => [name, value]))

/** `use` gets each option alone, and must fail with an error that names it. */
async function refusesEach(t, pairs, use, more) {
  for (const [name, value] of pairs) {
    const wanted = { message: new RegExp(`^The ${name} of .* must be`), ...more }
    await t.rejects(async () => use({ [name]: value }), wanted, `${name}: ${String(value)}`)
  }
}

async function collect(items) {
  const all = []
  for await (const item of items) all.push(JSON.stringify(item))
  return all
}

async function* slowly() {
  for (const id of [1, 2]) {
    yield { id }
    await sleep(40)
  }
}

t.test('a bad option of the plugin fails its registration', async (t) => {
  const bad = [
    ...badNumbers(PLUGIN_NUMBERS),
    ['heartbeatMs', 0],
    ['maxStreams', 0],
    ['compress', 'gzip'],
    ['onStreamEnd', 'log'],
  ]
  await refusesEach(t, bad, (options) => Fastify().register(rowstream, options).ready())
})

t.test('Infinity is no limit, and digits, fractions and null still work', async (t) => {
  for (const value of [Infinity, 2 ** 31, '60000', 60_000.5, null]) {
    const server = await startApp(
      (app) => {
        app.get('/', slowly)
        app.post('/', { stream: { body: true } }, (request) => collect(request.body))
      },
      allAs(PLUGIN_NUMBERS, value),
    )
    const events = await server.get('/?_format=sse')
    t.match(events, { complete: true, text: /"id":2/ }, String(value))
    t.notMatch(events.text, /\n\n:/, 'has no heartbeat after a row')
    t.strictSame((await server.post('/', 'application/x-ndjson', '{"a":1}\n')).json, ['{"a":1}'])
  }
})

t.test('stallMs: Infinity lets a reader pause', async (t) => {
  let made = 0
  let isEnough = false
  async function* untilEnough() {
    for (; !isEnough; made++) yield 'x'.repeat(10_000)
  }
  const server = await startApp((app) => app.get('/', untilEnough), { stallMs: Infinity })
  const response = await server.open('/')
  // The server waits for its reader once the handler makes no more.
  for (let before = -1; made > before; await sleep(100)) before = made
  isEnough = true
  const { complete, lines } = await drain(response)
  t.strictSame([complete, lines.length], [true, made])
})

t.test("a route's stream option is checked when the route is added", async (t) => {
  const app = await Fastify().register(rowstream)
  const bad = [
    ['key', 'id'],
    ['key', [1]],
    ['item', 'Order'],
    ['body', 'csv'],
    ['expose', ['id']],
  ]
  await refusesEach(t, bad, (stream) => app.get('/orders', { stream }, slowly))
  for (const stream of ['ndjson', ['id']]) {
    t.throws(() => app.get('/orders', { stream }, slowly), /stream option of \/orders must be/)
  }
  app.get('/plain', { stream: false }, () => [1])
  t.equal((await app.inject('/plain?_format=ndjson')).body, '[1]')
})

t.test('an unknown option gets one warning', async (t) => {
  const warnings = []
  const stream = { write: (line) => warnings.push(JSON.parse(line).msg) }
  const app = Fastify({ logger: { level: 'warn', stream } })
  await app.register(rowstream, { stallMS: 1, prefix: '/api' })
  await app.get('/', { stream: { items: {} } }, slowly).ready()
  t.strictSame(warnings, [
    'In the plugin rowstream, stallMS is unknown, and is ignored.',
    'In the stream option of /, items is unknown, and is ignored.',
  ])
})

t.test('keyset() and expose() check their options', async (t) => {
  const code = { code: 'BAD_KEYSET' }
  const bad = [
    ...badNumbers(['limit', 'pageSize']),
    ['limit', 1.5],
    ['orderBy', undefined],
    ['orderBy', 'id'],
    ['signal', new AbortController()],
    ['snapshot', 'never'],
  ]
  await refusesEach(t, bad, (options) => keyset(notes, { orderBy: ['id'], ...options }), code)
  const badExposed = [
    ['key', undefined],
    ['key', 'id'],
    ['ignore', 'tenant'],
  ]
  await refusesEach(t, badExposed, (options) => expose(notes, { key: ['id'], ...options }), code)
  t.throws(() => keyset(notes), code)
  t.strictSame(await collect(keyset(notes, { orderBy: ['id'], limit: Infinity })), NOTES)
})

const onOwnPool = ({ limits, ...config }) =>
  new Kysely({ dialect: new RowstreamDialect({ pool: new pg.Pool(config), limits }) })

t.test('createDb() and RowstreamDialect check their limits, and take Infinity', async (t) => {
  for (const create of [createDb, onOwnPool]) {
    await refusesEach(t, badNumbers(LIMITS), (limits) => create({ limits }))
    const limits = allAs(LIMITS, Infinity)
    const unlimited = create({ connectionString: database.url, max: 1, limits })
    t.teardown(() => unlimited.destroy())
    const slow = unlimited
      .selectFrom('notes')
      .selectAll()
      .where(sql`pg_sleep(0.02) is not null`)
    const read = () => collect(keyset(slow, { orderBy: ['id'] }))
    t.strictSame(await Promise.all([read(), read()]), [NOTES, NOTES])
  }
  t.throws(() => new RowstreamDialect({}), /pool of RowstreamDialect must be/)
  t.throws(() => createDb(database.url), {
    message: /^The options of createDb\(\) must be an object\.$/,
  })
})

t.test('the client checks its options, and takes Infinity and undefined', async (t) => {
  const { origin: baseUrl } = await startApp((app) => app.get('/', slowly))
  await refusesEach(t, badNumbers(RETRY), (retry) => createClient({ retry }))
  t.throws(() => createClient({ retry: 3 }), /options of retry of the client must be an object/)
  const client = createClient({ baseUrl })
  const bad = [
    ...badNumbers(['concurrency', 'pollMs', 'everyMs', 'fallbackAfter', 'sseRetryMs']),
    ['numbers', 'bigint'],
    ['count', true],
    ['from', 'end'],
    ['query', new URLSearchParams({ id: 'eq.1' })],
  ]
  for (const method of ['rows', 'batches', 'many', 'live', 'watch', 'events']) {
    await refusesEach(t, bad, (options) => client[method]('/', options)?.close?.())
  }
  for (const value of [Infinity, undefined]) {
    const rows = client.rows('/', { retry: allAs(RETRY, value), onRetry: () => t.fail('retried') })
    t.strictSame(await collect(rows), ['{"id":1}', '{"id":2}'])
  }
})

t.test("a callback may be a method of the options' class", async (t) => {
  const { origin: baseUrl } = await startServer(database)
  let calls = 0
  class Options {
    onProgress() {
      calls++
    }
  }
  t.strictSame(await collect(createClient({ baseUrl }).rows('/tables/notes', new Options())), NOTES)
  t.ok(calls > 0)
})

t.test('more fields than PostgreSQL can select are a 400', async (t) => {
  const aliases = (length) => Array.from({ length }, (_, n) => `a${n}:id`).join()
  const server = await startServer(database)
  const own = await startApp((app) => app.get('/', () => expose(notes, { key: ['id'] })))
  const refusal = { statusCode: 400, code: 'BAD_QUERY', message: /^In select: .* at most 1664/ }
  t.match((await server.get(`/tables/notes?select=${aliases(5000)}&body=eq.a`)).json, refusal)
  t.match((await server.get(`/tables/notes?select=${aliases(5000)}&_format=csv`)).json, refusal)
  t.match((await own.get(`/?select=${aliases(1665)}`)).json, refusal)
})
