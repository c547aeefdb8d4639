import assert from 'node:assert/strict'
import fc from 'fast-check'
import {
  CamelCasePlugin,
  DeduplicateJoinsPlugin,
  Kysely,
  ParseJSONResultsPlugin,
  PostgresDialect,
  sql,
  WithSchemaPlugin,
} from 'kysely'
import pg from 'pg'
import t from 'tap'
import { createDb, keyset, RowstreamDialect } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { startApp } from '../support/server.js'
import { collect } from '../support/wait.js'

const database = await createDatabase(`
  create table shops (shop_id int primary key, shop_name text);
  insert into shops select n, nullif('shop ' || n, 'shop 2') from generate_series(1, 4) n;
  create table sales as select n as sale_id, 1 + n % 4 as shop_id, (n * 7 % 5 - 2)::int2 as small_int, nullif(n % 3, 0) = 1 as is_gift,
      n::int8 * 1000003 as big_int, round(n / 7.0, 3) as unit_price, n / 8.0::float8 as ratio, md5(n::text)::uuid as token,
      (array['é"', '[1]', null, '', 'a long text, with more than twelve bytes'])[1 + n % 5] as note_text,
      date '1969-06-01' + n * n * 3 as sale_day, timestamp '1931-01-01' + n * interval '400 days 01:02:03.581' as wall_time,
      timestamptz '1999-12-01Z' + n * interval '1 day 00:00:00.000137' as paid_at,
      jsonb_build_object('inner_key', array[jsonb_build_object('deep_key', n)]) as extra_data, array[n, null] as int_list
    from generate_series(1, 90) n;
  alter table sales add primary key (sale_id);
  create index on sales (shop_id, sale_id)`)
await database.rows(
  `alter database ${database.name} reset all; alter database ${database.name} set timezone = 'UTC'`,
)
const pool = () =>
  new pg.Pool({ connectionString: database.url, application_name: 'rowstream app' })
const DATABASES = {
  createDb: createDb({ connectionString: database.url }),
  RowstreamDialect: new Kysely({ dialect: new RowstreamDialect({ pool: pool() }) }),
  PostgresDialect: new Kysely({ dialect: new PostgresDialect({ pool: pool() }) }),
}
atEnd(() => Promise.all(Object.values(DATABASES).map((db) => db.destroy())))
let rows
const app = await startApp((app) => app.get('/', () => rows))

const masking = {
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => ({
    ...result,
    rows: result.rows.map((row) =>
      Object.fromEntries(
        Object.entries(row).map(([name, value]) => [name, value === 'é"' ? 'masked' : value]),
      ),
    ),
  }),
}
const PLUGINS = {
  camel: new CamelCasePlugin(),
  parse: new ParseJSONResultsPlugin(),
  schema: new WithSchemaPlugin('public'),
  joins: new DeduplicateJoinsPlugin(),
  masking,
}
const COLUMNS = [
  'small_int',
  'is_gift',
  'big_int',
  'unit_price',
  'ratio',
  'token',
  'note_text',
  'sale_day',
  'wall_time',
  'paid_at',
  'extra_data',
  'int_list',
]
const cases = fc.record({
  plugins: fc.shuffledSubarray(Object.keys(PLUGINS), { maxLength: 3 }),
  columns: fc.shuffledSubarray(COLUMNS),
  shape: fc.constantFrom('table', 'join', 'groups'),
  first: fc.constantFrom('shop_id', 'small_int', 'note_text', 'unit_price'),
  descending: fc.boolean(),
  above: fc.nat(60),
  pageSize: fc.integer({ min: 7, max: 60 }),
})

/** A query, and an order without ties. */
function build(base, { plugins, columns, shape, first, descending, above }) {
  const db = plugins.reduce((instance, name) => instance.withPlugin(PLUGINS[name]), base)
  const spelled = (name) =>
    plugins.includes('camel') ? name.replace(/_(.)/g, (_, letter) => letter.toUpperCase()) : name
  const column = (name) => `sales.${spelled(name)}`
  const direction = descending ? 'desc' : 'asc'
  let query = db.selectFrom('sales').where(column('sale_id'), '>', above)
  if (shape === 'groups') {
    query = query.select([
      column(first),
      db.fn.countAll().as(spelled('sale_count')),
      sql`max(paid_at)`.as(spelled('last_paid')),
    ])
    return { query: query.groupBy(column(first)), order: [[column(first), direction]] }
  }
  if (shape === 'join')
    query = query
      .innerJoin('shops', `shops.${spelled('shop_id')}`, column('shop_id'))
      .select(`${spelled('shop_name')} as ${spelled('sold_by')}`)
  return {
    query: query.select(['sale_id', ...columns].map(column)),
    order: [
      [column(first), direction],
      [column('sale_id'), 'asc'],
    ],
  }
}

/** A driver's value as JSON has it: PostgreSQL writes big numbers as numbers, and dates as text. */
function assertSameValue(json, value, isLocal) {
  if (value instanceof Date) {
    const text = json.includes('T') ? json : `${json}T00:00:00`
    const hasZone = text.endsWith('+00:00')
    // Below a millisecond, pg rounds as a double does.
    return assert.ok(
      Math.abs(new Date(hasZone || isLocal ? text : `${text}Z`) - value) <= 1,
      `${json} is ${value.toISOString()}`,
    )
  }
  assert.deepEqual(json, typeof json === 'number' ? Number(value) : value)
}

for (const [name, db] of Object.entries(DATABASES)) {
  t.test(`on ${name}, keyset() gives the rows of execute(), iterated and untouched`, async (t) => {
    await fc.assert(
      fc.asyncProperty(cases, async (given) => {
        const { query, order } = build(db, given)
        const expected = await order
          .reduce((ordered, term) => ordered.orderBy(...term), query)
          .execute()
        const options = { orderBy: order.map((term) => term.join(' ')), pageSize: given.pageSize }
        const iterated = await collect(keyset(query, options))
        assert.deepEqual(iterated, expected)
        assert.equal(JSON.stringify(iterated), JSON.stringify(expected))

        rows = keyset(query, options)
        const untouched = (await app.get('/')).json
        assert.deepEqual(untouched.map(Object.keys), expected.map(Object.keys))
        for (const [index, row] of untouched.entries()) {
          for (const [field, json] of Object.entries(row))
            assertSameValue(json, expected[index][field], name !== 'createDb')
        }
      }),
      { seed: 13, numRuns: 60 },
    )
    t.pass()
  })
}

t.test('dates and times from binary cells are those that their text gives', async (t) => {
  const moments = sql`(select row_number() over () as id, at, at::timestamp as wall, at::date as day from (
    select timestamptz '1700-01-01Z' + n * interval '97 days 07:11:13.100931' as at from generate_series(0, 3000) n
    union all select timestamptz '1969-12-31 23:59:59Z' + n * interval '999 microseconds' from generate_series(0, 2100) n
    union all select unnest('{0044-03-15 BC, 0099-01-01, 0999-12-31, 9999-12-31 23:59:59.999999, 10000-01-01, infinity, -infinity}'::timestamptz[])) as all_of_them)`
  for (const db of [DATABASES.createDb, DATABASES.RowstreamDialect]) {
    const query = db.selectFrom(moments.as('moments')).selectAll()
    const facts = (found) =>
      found.map((row) =>
        Object.values(row)
          .map(
            (value) => `${value instanceof Date ? value.getTime() : ''} ${JSON.stringify(value)}`,
          )
          .join(),
      )
    t.strictSame(
      facts(await collect(keyset(query, { orderBy: ['id'] }))),
      facts(await query.orderBy('id').execute()),
    )
  }
})
