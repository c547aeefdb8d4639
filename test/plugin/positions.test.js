// A stream is resumed exactly, or it is not offered as resumable.
import { readFileSync } from 'node:fs'
import { Writable } from 'node:stream'
import Fastify from 'fastify'
import { Kysely, ParseJSONResultsPlugin, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { z } from 'zod'
import { createClient } from '../../dist/src/client/index.js'
import rowstream, { keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { rowEvents, SSE } from '../support/events.js'
import { scratchFolder } from '../support/files.js'
import { callers, query } from '../support/http.js'
import { cuttingOnce } from '../support/http-proxy.js'
import { cli } from '../support/process.js'
import { collect } from '../support/wait.js'

// Five rows share each millisecond.
const database = await createDatabase(`
  create table events (id bigint primary key, created_at timestamptz not null, kind int not null);
  insert into events select n, timestamptz '2025-01-01Z' + n * interval '200.1 microseconds', n % 7
    from generate_series(1, 300) n;
  create index on events (created_at, id);
  create index on events (kind, id);
  create table wide as select 9007199254740992 + n as id from generate_series(1, 300) n;
  alter table wide add primary key (id)`)
const DATABASES = onEachDialect(database)
const rounding = onEachDialect(database, {
  getTypeParser: (oid) => (oid === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(oid)),
})
const db = DATABASES.createDb
const IDS = Array.from({ length: 300 }, (_, index) => index + 1)
const BY_TIME = ['created_at', 'id']

/** An application with one route, and what it logs as warnings. */
async function serving(stream, handler) {
  const warnings = []
  const log = new Writable({
    write: (line, _, done) => (warnings.push(JSON.parse(line).msg), done()),
  })
  const app = Fastify({ logger: { level: 'warn', stream: log }, forceCloseConnections: true })
  await app.register(rowstream)
  app.get('/', { stream }, handler)
  atEnd(() => app.close())
  return { warnings, ...callers(await app.listen({ host: '127.0.0.1', port: 0 })) }
}
const events = (request, options, from = db) =>
  keyset(from.selectFrom('events').selectAll(), {
    orderBy: BY_TIME,
    after: request.after,
    ...options,
  })
/** A handler that yields what `change` makes of each row: any number of items. */
const iterating = (change, read = events) =>
  async function* (request) {
    for await (const row of read(request)) yield* [change(row)].flat()
  }

async function afterOneCut(t, { origin }, { format = 'ndjson', path = '/', rows = 62 } = {}) {
  const proxy = await cuttingOnce(origin, format === 'sse' ? rows * 3 : rows)
  const client = createClient({ baseUrl: proxy.origin, retry: { minDelayMs: 1, maxDelayMs: 1 } })
  try {
    return await collect(client.rows(path, { format }))
  } finally {
    t.equal(proxy.faults, 1)
  }
}
async function assertResumes(t, app, expected, options) {
  for (const format of ['ndjson', 'sse']) {
    const rows = await afterOneCut(t, app, { format, ...options })
    t.strictSame(
      rows.map(({ id }) => Number(id)),
      expected,
    )
  }
  t.strictSame(app.warnings, [])
}
async function assertNotOffered(t, app, advice, count = 300) {
  const whole = await app.get('/')
  t.equal(whole.json.length, count, 'an unbroken stream is as before')
  t.notOk(whole.headers['rowstream-key'])
  for (const format of ['ndjson', 'sse']) {
    await t.rejects(afterOneCut(t, app, { format }), { code: 'NOT_RESUMABLE' })
  }
  t.equal(app.warnings.length, 1)
  t.match(app.warnings[0], advice)
}
const CHANGED = /name the fields of stream\.key in the sequence of orderBy/

for (const [name, from] of Object.entries(DATABASES)) {
  const read = (request) => events(request, {}, from)

  t.test(`rows that keep their key are resumed, on ${name}`, async (t) => {
    const app = await serving(
      { key: BY_TIME },
      iterating((row) => ({ ...row, id: Number(row.id), extra: true }), read),
    )
    await assertResumes(t, app, IDS)
  })

  t.test(`a key that loses its microseconds is no position, on ${name}`, async (t) => {
    const rounded = (row) => ({ ...row, created_at: row.created_at.toISOString() })
    const app = await serving({ key: BY_TIME }, iterating(rounded, read))
    await assertNotOffered(t, app, CHANGED)
    const last = JSON.stringify((await app.get('/')).json[61])
    t.match((await app.get(`/${query({ _after: last })}`)).json, {
      code: 'NOT_RESUMABLE',
      message: CHANGED,
    })
  })
}

t.test('a schema that rounds the key makes it no position', async (t) => {
  const item = z.object({ id: z.coerce.string(), created_at: z.coerce.date() })
  for (const handler of [iterating((row) => row), (request) => events(request)]) {
    await assertNotOffered(t, await serving({ item, key: BY_TIME }, handler), CHANGED)
  }
})

t.test("a schema that rounds a handler's own key makes it no position", async (t) => {
  const item = z.object({ id: z.number().transform((id) => id - (id % 10)) })
  const app = await serving({ item, key: ['id'] }, async function* ({ after }) {
    for (const id of IDS.slice(after?.[0] ?? 0)) yield { id }
  })
  await assertNotOffered(t, app, CHANGED)
})

t.test('a key in another sequence than the order is no position', async (t) => {
  const read = (request) => events(request, { orderBy: ['kind', 'id'] })
  const app = await serving(
    { key: ['id', 'kind'] },
    iterating((row) => row, read),
  )
  await assertNotOffered(t, app, CHANGED)
})

t.test('a key that a plugin masks is no position', async (t) => {
  const masking = db.withPlugin({
    transformQuery: ({ node }) => node,
    transformResult: async ({ result }) => ({
      rows: result.rows.map((row) => ({ ...row, id: 0 })),
    }),
  })
  const read = (request) => events(request, { orderBy: ['id'] }, masking)
  await assertNotOffered(t, await serving(true, read), CHANGED)
  const app = await serving(
    { key: ['id'] },
    iterating((row) => row, read),
  )
  await assertNotOffered(t, app, CHANGED)
})

t.test("a key that a driver's parser rounds is no position", async (t) => {
  for (const from of [rounding.RowstreamDialect, rounding.PostgresDialect]) {
    const read = ({ after }) =>
      keyset(from.selectFrom('wide').selectAll(), { orderBy: ['id'], after })
    const app = await serving(
      { key: ['id'] },
      iterating((row) => row, read),
    )
    await assertNotOffered(t, app, CHANGED)
  }
})

t.test("a key that a session's settings round is no position", async (t) => {
  // The test database has extra_float_digits = -3.
  const pool = new pg.Pool({ connectionString: database.url })
  const from = new Kysely({ dialect: new PostgresDialect({ pool }) })
  t.teardown(() => from.destroy())
  const thirds = from.selectFrom('events').select(sql`id / 3.0::float8`.as('third'))
  const read = ({ after }) => keyset(thirds, { orderBy: ['third'], after })
  const app = await serving(
    { key: ['third'] },
    iterating((row) => row, read),
  )
  await assertNotOffered(t, app, CHANGED)
})

t.test('several items for one row have no position between them', async (t) => {
  const app = await serving(
    { key: BY_TIME },
    iterating((row) => [row, row, row]),
  )
  await assertNotOffered(t, app, CHANGED, 900)
})

t.test('a key that goes wrong after the stream was offered breaks it', async (t) => {
  const app = await serving({ key: BY_TIME }, async function* (request, reply) {
    for await (const row of events(request)) {
      while (row.id === '200' && !reply.raw.headersSent) await new Promise(setImmediate)
      yield row.id === '200' ? { ...row, created_at: new Date(0) } : row
    }
  })
  const { headers, text } = await app.get('/?_format=ndjson')
  t.equal(headers['rowstream-key'], '["created_at","id"]')
  t.match(text, /\n!rowstream-error code=BAD_KEYSET/)
  t.notMatch(text, /1970/)
})

t.test('a late value that is parsed into no position breaks no stream', async (t) => {
  const labelled = db
    .withPlugin(new ParseJSONResultsPlugin())
    .selectFrom('events')
    .select(['id', sql`case id when 300 then '[1]' else id::text end collate "C"`.as('label')])
  const app = await serving(true, ({ after }) =>
    keyset(labelled, { orderBy: ['label', 'id'], after }),
  )
  const rows = (await app.get('/')).json
  t.strictSame(rows.at(-1), { id: 300, label: [1] })
  t.equal((await app.get(`/${query({ _after: JSON.stringify(rows.at(-1)) })}`)).status, 400)
})

t.test('a handler may skip rows, and give the key other names', async (t) => {
  const change = ({ id, created_at }) => (id % 3 === 0 ? [] : { id, at: created_at })
  const app = await serving({ key: ['at', 'id'] }, iterating(change))
  await assertResumes(
    t,
    app,
    IDS.filter((id) => id % 3 !== 0),
  )
})

t.test("a route's own limit holds across a cut", async (t) => {
  const hundred = IDS.slice(0, 100)
  const limited = (from) => (request) => events(request, { limit: 100 }, from)
  for (const from of [...Object.values(DATABASES), db.withPlugin(new ParseJSONResultsPlugin())]) {
    await assertResumes(t, await serving(true, limited(from)), hundred, { rows: 60 })
  }

  const app = await serving(true, limited(db))
  const sixtieth = rowEvents((await app.get('/', SSE)).text)[59]
  const rest = await app.get('/', { ...SSE, 'last-event-id': sixtieth.id })
  t.equal(rowEvents(rest.text).length, 40)

  const cwd = scratchFolder()
  const proxy = await cuttingOnce(app.origin, 61)
  t.match(await cli(['export', proxy.origin, '-o', 'a.csv'], { cwd }), { code: 0 })
  t.equal(proxy.faults, 1)
  t.equal(readFileSync(`${cwd}/a.csv`, 'utf8'), (await app.get('/?_format=csv')).text)
})

t.test("a handler's limit is resumed only if the client can lower it", async (t) => {
  const limitedBy = (limitOf) =>
    iterating(
      (row) => row,
      (request) => events(request, { limit: limitOf(request) }),
    )
  const fixed = await serving(
    { key: BY_TIME },
    limitedBy(() => 100),
  )
  await assertNotOffered(t, fixed, /Put the limit in the query/, 100)

  const asked = await serving(
    { key: BY_TIME },
    limitedBy((request) => Number(request.query.limit)),
  )
  const rows = await afterOneCut(t, asked, { path: '/?limit=100' })
  t.strictSame(
    rows.map(({ id }) => Number(id)),
    IDS.slice(0, 100),
  )
})
