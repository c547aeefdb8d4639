// A stream's span, under @fastify/otel and OpenTelemetry's own SDK.
import { text } from 'node:stream/consumers'
import { FastifyOtelInstrumentation } from '@fastify/otel'
import { SpanStatusCode, trace } from '@opentelemetry/api'
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node'
import Fastify from 'fastify'
import { sql } from 'kysely'
import t from 'tap'
import rowstream, { keyset, serialize } from '../../dist/src/index.js'
import { tracing } from '../../dist/src/tracing/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { callers, NDJSON } from '../support/http.js'
import { latch, waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table notes as select n as id, 'private ' || n as body from generate_series(1, 500) n;
  alter table notes add primary key (id)`)
const DATABASES = onEachDialect(database)
const notes = (db = DATABASES.createDb, extend = (query) => query) =>
  keyset(extend(db.selectFrom('notes').selectAll().where('body', '!=', 'private')), {
    orderBy: ['id'],
  })

const beforeSdk = tracing()
const exporter = new InMemorySpanExporter()
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
let handle
const app = Fastify({ forceCloseConnections: true })
await app.register(new FastifyOtelInstrumentation().plugin())
await app.register(rowstream)
app.get('/', { stream: true }, (request, reply) => handle(request, reply))
app.get('/untraced', { config: { otel: false } }, () => notes())
atEnd(() => app.close())
const { get, open } = callers(await app.listen({ host: '127.0.0.1', port: 0 }))

t.beforeEach(() => exporter.reset())
const named = (name) => exporter.getFinishedSpans().find((span) => span.name === name)
const streamSpan = () => waitFor(() => named('rowstream.stream'))
const parentOf = (span) => span.parentSpanContext?.spanId

t.test('until an SDK is registered, tracing does nothing', async (t) => {
  t.equal(beforeSdk, undefined)
  t.ok(await tracing())
})

t.test('a stream has a span under its request, with its SQL, rows and outcome', async (t) => {
  const WAYS = {
    untouched: (rows) => rows,
    mapped: (rows) => rows.map((row) => row),
    async *iterated(rows) {
      yield* rows
    },
    'second in an envelope': (rows) => ({ first: (async function* () {})(), rows }),
  }
  for (const [dialect, db] of Object.entries(DATABASES)) {
    for (const [way, sent] of Object.entries(WAYS)) {
      exporter.reset()
      handle = () => sent(notes(db))
      const { bytes } = await get('/')
      const span = await streamSpan()
      t.equal(parentOf(span), named('request').spanContext().spanId, `${dialect}, ${way}`)
      t.equal(span.status.code, SpanStatusCode.UNSET)
      t.match(span.attributes, {
        'db.system.name': 'postgresql',
        'db.query.text': /^select [^;]* from "notes" where "body" != \$1[^;]* order by [^;]*$/,
        'rowstream.format': 'json',
        'rowstream.rows': 500,
        'rowstream.bytes': bytes.length,
        'rowstream.outcome': 'complete',
      })
    }
  }
})

t.test(
  'it lasts to the end, is the parent of what a transform does, and marks a failure',
  async (t) => {
    const released = latch()
    handle = () =>
      notes().mapBatches(
        async (rows) => {
          if (rows[0].id === 1) return rows
          await released
          trace.getTracer('test').startSpan('enrich').end()
          throw new Error(rows[0].body)
        },
        { size: 200 },
      )
    const response = (await open('/')).on('error', () => {}).resume()
    t.equal(response.statusCode, 200)
    t.equal(named('rowstream.stream'), undefined)
    released.open()
    const span = await streamSpan()
    t.equal(parentOf(named('enrich')), span.spanContext().spanId)
    t.equal(span.status.code, SpanStatusCode.ERROR)
    t.match(span.attributes, { 'rowstream.rows': 200, 'error.type': 'INTERNAL' })
    t.notMatch(JSON.stringify([span.attributes, span.events, span.status]), /private/)
  },
)

t.test('a request that is refused is no failure', async (t) => {
  handle = () => notes()
  t.equal((await get('/?_after=[1]')).status, 400)
  const { status, attributes } = await streamSpan()
  t.strictSame(
    [status.code, attributes['rowstream.outcome']],
    [SpanStatusCode.UNSET, 'NOT_RESUMABLE'],
  )
})

t.test('its SQL holds no literal and no comment', async (t) => {
  const LITERALS = [
    `'it''s private'`,
    String.raw`E'it\'s private'`,
    `$$private$$`,
    `$a$ $$ private ' $a$`,
    `'x' /* a /* private */ private's */`,
    `'x' -- private's\n`,
    `4711.5e3::text`,
    `'${'private '.repeat(2000)}'`,
  ]
  const extend = (query) =>
    LITERALS.reduce((all, literal, nth) => all.select(sql.raw(literal).as(`it's ${nth}`)), query)
  handle = () => notes(undefined, extend)
  t.equal((await get('/', NDJSON)).lines.length, 500)
  const query = (await streamSpan()).attributes['db.query.text']
  t.match(query, `?::text as "it's 6"`)
  t.notMatch(query, /private|4711/)
})

t.test('a route that is not traced has none, and serialize() has its own', async (t) => {
  await get('/untraced')
  await trace.getTracer('test').startActiveSpan('job', async (job) => {
    await text(serialize(notes(), { format: 'csv' }))
    job.end()
  })
  const span = await streamSpan()
  t.equal(exporter.getFinishedSpans().length, 2)
  t.equal(parentOf(span), named('job').spanContext().spanId)
  t.match(span.attributes, {
    'db.query.text': /"notes"/,
    'rowstream.rows': 500,
    'rowstream.outcome': 'complete',
  })
})
