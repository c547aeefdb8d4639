import { CamelCasePlugin, Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { Type } from 'typebox'
import { z } from 'zod'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { request } from '../support/http.js'
import { startApp } from '../support/server.js'

const database = await createDatabase(`create table things (id bigint primary key, small int,
    price numeric, whole numeric, ratio float8, ok bool, state text, note text, at timestamptz,
    midnight timestamp, prices numeric[], doc jsonb);
  insert into things values
    (1, 1, 1.50, 7, 0.5, true, 'paid', 'a', '2024-01-01 10:00:00.000001Z', '2024-01-02', '{1.50,null}', '{"a": 1}'),
    (9007199254740993, 2, 'NaN', 8, 2, false, 'open', null, '2024-01-02 00:00Z', '2024-01-03', '{}', '[]');
  create table many as select n as id, nullif(n, 30000) as v from generate_series(1, 40000) n;
  alter table many add primary key (id)`)
const db = createDb({ connectionString: database.url })
const foreign = new Kysely({
  dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: database.url }) }),
})
atEnd(() => Promise.all([db.destroy(), foreign.destroy()]))

const object = (properties, more) => ({ type: 'object', properties, ...more })
const string = { type: 'string' }
const integer = { type: 'integer' }

/** The schema, and the field's values in the two rows. */
const FITTING = [
  [object({ id: string }), ['1', '9007199254740993']],
  [Type.Object({ small: Type.String() }), ['1', '2']],
  [object({ price: string }), ['1.50', 'NaN']],
  [object({ whole: integer }), [7, 8]],
  [object({ ratio: string }), ['0.5', '2']],
  [object({ ok: string }), ['true', 'false']],
  [object({ state: { enum: ['paid', 'open'] } }), ['paid', 'open']],
  [Type.Object({ note: Type.Union([Type.String(), Type.Null()]) }), ['a', null]],
  [object({ midnight: { ...string, format: 'date' } }), ['2024-01-02', '2024-01-03']],
  [
    object({ prices: { type: 'array', items: { type: ['string', 'null'] } } }),
    [['1.50', null], []],
  ],
  [object({ absent: { ...integer, default: 3 } }), [3, 3]],
  [z.object({ id: z.string() }), ['1', '9007199254740993']],
  [z.object({ small: z.int().max(2) }), [1, 2]],
  [z.object({ state: z.enum(['paid', 'open']) }), ['paid', 'open']],
  [z.object({ at: z.date() }), ['2024-01-01T10:00:00.000001+00:00', '2024-01-02T00:00:00+00:00']],
  [z.object({ prices: z.array(z.string().nullable()) }), [['1.50', null], []]],
  [z.object({ state: z.string().toUpperCase() }), ['PAID', 'OPEN']],
]
/** The schema, and the field that breaks it. */
const BROKEN = [
  [object({ note: string }), 'note'],
  [object({ state: { enum: ['paid'] } }), 'state'],
  [Type.Object({ state: Type.Union([Type.Literal('paid'), Type.Literal('lost')]) }), 'state'],
  [object({ absent: integer }, { required: ['absent'] }), 'absent'],
  [object({ price: integer }), 'price'],
  [object({ state: integer }), 'state'],
  [object({ small: { type: 'boolean' } }), 'small'],
  [object({ doc: { type: 'object' } }), 'doc'],
  [object({ at: { ...string, format: 'date' } }), 'at'],
  [z.object({ note: z.string() }), 'note'],
  [z.object({ small: z.int().max(1) }), 'small'],
  [z.object({ id: z.number() }), 'id'],
  [z.object({ state: z.string().refine((state) => state === 'paid') }), 'state'],
  [z.object({ absent: z.string() }), 'absent'],
]

function things(from, { query, after }) {
  const selected = from
    .selectFrom('things')
    .selectAll()
    .where('small', '>=', query.from ?? 1)
  return keyset(selected, { orderBy: ['id'], after })
}
const WAYS = {
  untouched: (request) => things(db, request),
  foreign: (request) => things(foreign, request),
  iterated: async function* (request) {
    yield* things(db, request)
  },
}

const { app, get } = await startApp(async (app) => {
  for (const [way, handler] of Object.entries(WAYS)) {
    for (const [index, [item]] of FITTING.entries()) {
      app.get(`/fitting/${index}/${way}`, { stream: { item } }, handler)
    }
    for (const [index, [item]] of BROKEN.entries()) {
      app.get(`/broken/${index}/${way}`, { stream: { item } }, handler)
    }
  }
  const resumable = WAYS.untouched
  app.get('/json', { stream: { item: object({ at: string, id: string }) } }, resumable)
  app.get('/zod', { stream: { item: z.object({ at: z.date(), id: z.string() }) } }, resumable)
  app.get('/plugin', { stream: { item: object({ price: string }) } }, (request) =>
    things(db.withPlugin(new CamelCasePlugin()), request),
  )
  app.get('/many', { stream: { item: object({ id: integer, v: integer }) } }, () =>
    keyset(db.selectFrom('many').selectAll(), { orderBy: ['id'], pageSize: 7000 }),
  )
})

/** The body as far as it came. */
const bodyOf = async (url) => (await request(url)).text
const origin = app.listeningOrigin

t.test('rows follow the schema, whether they are iterated or not', async (t) => {
  for (const [index, [, values]] of FITTING.entries()) {
    for (const way of Object.keys(WAYS)) {
      const { json } = await get(`/fitting/${index}/${way}`)
      t.strictSame(
        json.map(Object.values),
        values.map((value) => [value]),
        `${index} ${way}`,
      )
    }
  }
})

t.test('a row that breaks the schema fails the stream, iterated or not', async (t) => {
  const check = async (way, index, field) => {
    const url = `${origin}/broken/${index}/${way}`
    const whole = await bodyOf(`${url}?_format=csv`)
    t.match(whole, 'BAD_ITEM', `${index} ${way}`)
    // Only a failure at the first row has its message in the response.
    const bodies = whole + (await bodyOf(`${url}?from=2`))
    t.match(bodies, new RegExp(`The field \\W+${field}\\W+ of`), `${index} ${way}`)
  }
  await Promise.all(
    Object.keys(WAYS).flatMap((way) => BROKEN.map(([, field], index) => check(way, index, field))),
  )
})

t.test('converted rows stay bytes, and can be resumed', async (t) => {
  const rows = await database.oracle('select id::text, at from things order by things.id')
  for (const path of ['/json', '/zod']) {
    // Objects would have their fields in the schema's order.
    t.equal((await get(path)).text, `[${rows}]`)
    t.equal((await get(`${path}?_after={"id":"1"}`)).text, `[${rows[1]}]`)
    t.match((await get(`${path}?_format=sse`)).text, 'id: [9007199254740993]')
  }
})

t.test('a number that a plugin is shown keeps its digits as a string', async (t) => {
  t.strictSame((await get('/plugin')).json, [{ price: '1.50' }, { price: 'NaN' }])
})

t.test('a late null ends the stream after rows without a gap, and is not sent', async (t) => {
  const lines = (await bodyOf(`${origin}/many?_format=ndjson`)).trim().split('\n')
  t.match(lines.pop(), 'BAD_ITEM')
  t.ok(lines.length > 0 && lines.length < 30000)
  t.ok(lines.every((line, index) => line === `{"id":${index + 1},"v":${index + 1}}`))
})
