// Whatever the handler, the dialect, the key, the format and the cuts: the client gives exactly the
// query's rows or throws, and it never throws if the key was left as it is.
import assert from 'node:assert/strict'
import t from 'tap'
import { z } from 'zod'
import { createClient } from '../../dist/src/client/index.js'
import { keyset } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { ENDINGS, startHttpProxy } from '../support/http-proxy.js'
import { seeded } from '../support/seeded.js'
import { startApp } from '../support/server.js'
import { collect } from '../support/wait.js'

const ROWS = 60
/** For each type, values that a careless round trip would mix up. */
const KEYS = {
  bool: ['true', 'false'],
  int2: ['-1', '0', '32767'],
  int8: ['9007199254740992', '9007199254740993', '-1', '9223372036854775807'],
  numeric: ['0.1', '0.10000000000000000001', '1.50', '1e30', 'NaN', '-0.000000001'],
  float4: ['0.1', '0.10000001', '1e-30', 'Infinity', 'NaN'],
  float8: ['0.1', '0.10000000000000002', '1e300', '-Infinity', 'NaN', '0'],
  money: ['1000.01', '-2', '0'],
  text: ['', 'a', 'A', 'null', '1', 'é"\\\n', '[1]', ' a '],
  'char(3)': ['a', 'ab', ' a'],
  uuid: ['00000000-0000-0000-0000-000000000001', 'ffffffff-0000-0000-0000-000000000000'],
  bytea: ['\\x', '\\x00', '\\x5c78', '\\xff00'],
  date: ['2025-01-09', '2025-01-10', '1969-12-31', 'infinity', '-infinity'],
  time: ['10:00', '10:00:00.000001', '24:00'],
  timetz: ['10:00+01', '10:00:00.000001+01', '09:00+00'],
  timestamp: ['2025-03-30 02:30', '2025-03-30 02:30:00.000001', '1969-12-31 23:59:59.9995'],
  timestamptz: [
    '2025-01-01Z',
    '2025-01-01 00:00:00.000001Z',
    '2025-01-01 00:00:00.0009Z',
    'infinity',
  ],
  interval: ['0', '1 day', '1 day 0.000001 s', '-1 year 2 mons -3 days 04:05:06.5', '-0.5 s'],
  inet: ['10.0.0.1', '10.0.0.1/8', '::1'],
  macaddr: ['08:00:2b:01:02:03', '08:00:2b:01:02:04'],
  varbit: ['', '0', '01', '1'],
  int4range: ['empty', '[1,5)', '[1,)', '(,3)'],
  tstzrange: ['empty', '[2025-01-01Z,)', '["2025-01-01 00:00:00.000001Z",)'],
  'int[]': ['{}', '{1}', '{1,NULL}', '{1,2}', '{{1,2},{3,4}}'],
  'text[]': ['{}', '{""}', '{"NULL"}', '{NULL}', '{"a,b"}', '{a,b}'],
  jsonb: ['1', '"1"', 'null', '[1]', '{}'],
  mood: ['sad', 'happy'],
  stamp: ['2025-01-01Z', '2025-01-01 00:00:00.000001Z'],
  pair: ['(1,a)', '(1,"a,b")', '(2,)'],
}
const TYPES = Object.keys(KEYS)
const tableOf = (type) => `keyed_${TYPES.indexOf(type)}`
const database = await createDatabase(`
  create type mood as enum ('sad', 'happy');
  create domain stamp as timestamptz;
  create type pair as (n int, word text)`)
for (const [type, values] of Object.entries(KEYS)) {
  const table = tableOf(type)
  await database.rows(`create table ${table} (id int primary key, k ${type}, body text not null);
    create index on ${table} (k, id)`)
  await database.rows(
    `insert into ${table} select n, ($1::text[])[1 + n * 11 % $2]::${type}, md5(n::text)
     from generate_series(1, ${ROWS}) n`,
    [values, values.length + 1],
  )
}
const DATABASES = onEachDialect(database)

const KEY = ['k', 'id']
const mapping = (change) =>
  async function* (rows) {
    for await (const row of rows) yield change(row)
  }
const untouched = (rows) => rows
const jsonSchema = {
  type: 'object',
  properties: { id: { type: 'integer' }, k: {}, body: { type: 'string' } },
}
const zodSchema = z.object({ id: z.int(), k: z.unknown(), body: z.string() })
const shortened = (value) => {
  if (value instanceof Date) return new Date(value.getTime())
  return typeof value === 'string' ? value.slice(0, -1) : value
}
const SHAPES = {
  untouched: { stream: true, give: untouched },
  iterated: { stream: { key: KEY }, give: mapping((row) => row) },
  transformed: {
    stream: { key: ['place', 'id'] },
    give: mapping(({ id, k, body }) => ({ body, place: k, id, length: body.length })),
  },
  'json-schema': { stream: { item: jsonSchema }, give: untouched },
  'iterated-json-schema': { stream: { item: jsonSchema, key: KEY }, give: mapping((row) => row) },
  zod: { stream: { item: zodSchema }, give: untouched },
  shortened: {
    stream: { key: KEY },
    give: mapping((row) => ({ ...row, k: shortened(row.k) })),
    changesKey: true,
  },
  swapped: { stream: { key: ['id', 'k'] }, give: mapping((row) => row), changesKey: true },
  'zod-transform': {
    stream: { item: zodSchema.extend({ k: z.unknown().transform(shortened) }), key: KEY },
    give: untouched,
    changesKey: true,
  },
}

let run
const queryOf = ({ dialect, type }) => DATABASES[dialect].selectFrom(tableOf(type)).selectAll()
const app = await startApp((app) => {
  for (const [name, { stream, give }] of Object.entries(SHAPES)) {
    app.get(`/${name}`, { stream }, ({ after }, { signal }) => {
      const orderBy = KEY.map((column) => `${column} ${run.direction}`)
      return give(keyset(queryOf(run), { orderBy, pageSize: run.pageSize, after, signal }))
    })
  }
})
const proxy = await startHttpProxy(app.origin, (body) => {
  const cut = run.cuts.pop()
  if (!cut) return undefined
  const at = Math.floor((body.length * cut.percent) / 100)
  const end = cut.isAtLineEnd ? body.lastIndexOf('\n', at) + 1 : at
  return { bytes: body.subarray(0, end), ending: cut.ending }
})
const client = createClient({ baseUrl: proxy.origin, retry: { minDelayMs: 1, maxDelayMs: 1 } })

t.test('a cut stream gives exactly the rows of execute(), or throws', async (t) => {
  const { below, pick } = seeded(21)
  const thrown = []
  for (const type of TYPES) {
    for (const dialect of Object.keys(DATABASES)) {
      const [keeping, changing] = [false, true].map((changes) =>
        Object.keys(SHAPES).filter((name) => Boolean(SHAPES[name].changesKey) === changes),
      )
      for (const shape of ['iterated', pick(keeping), pick(changing)]) {
        const settings = {
          type,
          dialect,
          shape,
          direction: pick(['asc', 'desc']),
          pageSize: pick([undefined, 7, 25]),
          format: pick(['ndjson', 'json', 'json-seq', 'sse']),
        }
        const cuts = Array.from({ length: 1 + below(3) }, () => ({
          percent: 5 + below(90),
          isAtLineEnd: below(2) === 0,
          ending: pick(ENDINGS),
        }))
        const label = JSON.stringify({ ...settings, cuts })
        const read = () => collect(client.rows(`/${shape}`, { format: settings.format }))
        const executed = await queryOf(settings)
          .orderBy('k', settings.direction)
          .orderBy('id', settings.direction)
          .execute()
        const faults = proxy.faults
        run = { ...settings, cuts }
        try {
          const rows = await read()
          assert.ok(proxy.faults > faults, label)
          const identities = (list) => list.map(({ id, body }) => [id, body])
          assert.deepEqual(identities(rows), identities(executed), label)
          run.cuts = []
          assert.deepEqual(rows, await read(), label)
        } catch (error) {
          // Its null is written as SQL's is, so a jsonb value is never a position.
          const mayThrow = SHAPES[shape].changesKey || type === 'jsonb'
          if (error.name !== 'StreamError' || !mayThrow) throw new Error(label, { cause: error })
          thrown.push(error.code)
        }
      }
    }
  }
  t.ok(thrown.includes('NOT_RESUMABLE'), 'some keys were changed')
})
