// `_numbers`: what money, and a numeric with no declared scale, become in a file.
import { tableFromIPC } from 'apache-arrow'
import { CamelCasePlugin } from 'kysely'
import { buffer } from 'node:stream/consumers'
import t from 'tap'
import { createDb, expose, keyset, serialize } from '../../dist/src/index.js'
import { askDuckDb, expected, firstDifference, READERS, readFile } from '../support/data-files.js'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { SECRET, startApp, startServer } from '../support/server.js'
import { expectedSheet, sameSheet, sheetOf } from '../support/sheets.js'

const database = await createDatabase(`
  select setseed(0.26);
  create domain price as numeric(8, 2);
  create table shops as select generate_series(1, 3) as id;
  alter table shops add primary key (id);
  create table sales as select n as id, 1 + n % 3 as shop, (random() * 2000 - 500)::price as total,
      (random() * 9e18)::int8 as big, (random() * 1e6)::numeric(50, 2) as huge,
      (n / 7.0)::numeric(24, 18) as fine,
      round(((random() - 0.5) * 10 ^ (random() * 24 - 6))::numeric / 7, (random() * 20)::int) as free,
      ((random() - 0.5) * 10 ^ (random() * 17))::numeric::money as paid,
      array[n / 3.0, null] as shares
    from generate_series(1, 600) n;
  insert into sales (id, shop, free, paid) values (601, 1, 0, 0), (602, 2, null, null),
    (603, 3, 0.99999999999999999999, '-92233720368547758.08'), (604, 1, 99999999999.99995, '-0.01'),
    (605, 2, 123456789012.50009, '9999999999999.99'), (606, 3, 123456789012.5001, '10000000000000.00'),
    (607, 1, 1e20, '92233720368547758.07');
  alter table sales add primary key (id), add foreign key (shop) references shops;
  create table odd (id int primary key, value numeric, _numbers text, tokens uuid[]);
  insert into odd values (1, 'NaN', 'a', array[md5('')::uuid, null, md5('a')::uuid]), (2, 1e400, 'b', null), (3, 1e-400, 'b', null)`)
const reports = scratchFolder({
  'sales.sql': '-- param: least int = 0\n-- key: id\nselect * from sales where id > $1',
})
const server = await startServer(database, { reports, 'link-secret': SECRET })
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())

const FIELDS = ['id', 'free', 'paid', 'fine']
const rows = (from = db) => keyset(from.selectFrom('sales').select(FIELDS), { orderBy: ['id'] })
const seesEveryRow = { transformQuery: ({ node }) => node, transformResult: ({ result }) => result }
const app = await startApp((app) => {
  const sales = db.withPlugin(new CamelCasePlugin()).selectFrom('sales').selectAll()
  app.get('/sales', () => expose(sales.where('id', '>', 0), { key: ['id'] }))
  app.get('/keyset', () => rows())
  app.get('/mapped', () => rows().map((row) => ({ ...row })))
  app.get('/plugin', () => rows(db.withPlugin(seesEveryRow)))
  const odd = db.selectFrom('odd').select(['id', 'tokens'])
  app.get('/odd', () => keyset(odd, { orderBy: ['id'] }).map((row) => ({ ...row })))
  const querystring = { type: 'object', properties: { _numbers: { type: 'string' } } }
  app.get('/own', { schema: { querystring } }, () => rows())
})

const QUERIES = [
  [server, '/tables/sales'],
  [server, '/reports/sales'],
  [app, '/sales'],
]
const SOURCES = [
  ...QUERIES.map(([caller, path]) => [caller, `${path}?select=${FIELDS}&`]),
  ...['/keyset?', '/mapped?', '/plugin?'].map((path) => [app, path]),
]
const SELECTED = `select ${FIELDS} from sales order by id`

for (const [caller, path] of SOURCES) {
  t.test(`the sheet of ${path} has numbers, unless it is to be exact`, async (t) => {
    for (const numbers of [undefined, 'native', 'exact']) {
      const url = `${path}_format=xlsx${numbers ? `&_numbers=${numbers}` : ''}`
      const wanted = await expectedSheet(database, SELECTED, 'UTC', numbers)
      sameSheet(t, await sheetOf(await caller.get(url)), wanted, url)
    }
  })

  t.test(`the data files of ${path} have numbers if they are to be native`, async (t) => {
    const native = await expected(
      database,
      { id: 'int4', free: 'float8', paid: 'decimal', fine: 'decimal' },
      '(select id, free::float8, paid::numeric, fine from sales order by id) as sales',
    )
    const exact = await expected(
      database,
      { id: 'int4', free: 'text', paid: 'text', fine: 'decimal' },
      'sales order by sales.id',
    )
    for (const format of ['parquet', 'arrow']) {
      const read = async (more) => (await readFile(caller, path + more, format)).rows
      t.strictSame(firstDifference(await read('_numbers=native'), native), undefined, format)
      t.strictSame(firstDifference(await read('_numbers=exact'), exact), undefined, format)
      t.strictSame(firstDifference(await read(''), exact), undefined, format)
    }
  })
}

t.test('a sheet rounds only past the fourth decimal', async (t) => {
  const sheet = await sheetOf(await server.get('/tables/sales.xlsx?select=free,paid&id=gt.602'))
  t.strictSame(sheet.slice(1), [
    [1, '-$92,233,720,368,547,758.08'],
    [100_000_000_000, -0.01],
    [123456789012.5, 9999999999999.99],
    ['123456789012.5001', '$10,000,000,000,000.00'],
    [1e20, '$92,233,720,368,547,758.07'],
  ])
})

/** By what `select` says: the SQL, and the type as DuckDB has it with `_numbers=native`. */
const AGGREGATES = {
  'total.sum()': ['sum(total)', 'DECIMAL(38,2)'],
  'total.min()': ['min(total)', 'DECIMAL(8,2)'],
  'fine.max()': ['max(fine)', 'DECIMAL(24,18)'],
  'big.sum()': ['sum(big)', 'DECIMAL(38,0)'],
  'paid.max()': ['max(paid)::numeric', 'DECIMAL(19,2)'],
  'free::numeric(30,3).sum()': ['sum(free::numeric(30,3))', 'DECIMAL(38,3)'],
  'total.avg()::numeric(12,4)': ['avg(total)::numeric(12,4)', 'DECIMAL(12,4)'],
  'huge.sum()': ['sum(huge)', 'VARCHAR'],
  'total.avg()': ['avg(total)::float8', 'DOUBLE'],
  'total.median()': ['percentile_cont(0.5) within group (order by total)::numeric', 'DOUBLE'],
  'total::numeric.sum()': ['sum(total)::float8', 'DOUBLE'],
  'free.sum()': ['sum(free)::float8', 'DOUBLE'],
}
const SPELLINGS = { DOUBLE: 'float8', VARCHAR: 'text' }

t.test('sums, minima and maxima keep the scale of their values', async (t) => {
  const select = Object.keys(AGGREGATES).map((url, index) => `c${index}:${url}`)
  const cases = Object.values(AGGREGATES)
  const wanted = await expected(
    database,
    Object.fromEntries(cases.map(([, type], index) => [`c${index}`, SPELLINGS[type] ?? 'decimal'])),
    `(select ${cases.map(([sql], index) => `${sql} as c${index}`)} from sales) as sales`,
  )
  for (const [caller, path] of QUERIES) {
    const { types, rows } = await readFile(
      caller,
      `${path}?select=${select}&_numbers=native`,
      'parquet',
    )
    t.strictSame(
      types,
      cases.map(([, type]) => type),
      path,
    )
    t.strictSame(rows, wanted, path)
  }
  const released = await readFile(server, `/tables/sales?select=${select}`, 'parquet')
  t.strictSame(
    released.types.filter((type) => type !== 'VARCHAR'),
    ['DECIMAL(12,4)'],
    'by default only a cast gives a decimal',
  )
})

t.test('they keep it through a spread, and a list has doubles', async (t) => {
  for (const [path, type] of [
    ['shops?select=...sales(total.sum())', 'DECIMAL(38,2)'],
    ['sales?select=shares', 'DOUBLE[]'],
  ]) {
    const { types } = await readFile(server, `/tables/${path}&_numbers=native`, 'parquet')
    t.strictSame(types, [type])
  }
  const list = await readFile(
    server,
    '/tables/sales?select=shares&id=eq.1&_numbers=native',
    'arrow',
  )
  t.strictSame(list.rows, [[[String(1 / 3), null]]])
})

t.test('a double keeps NaN, and a number out of its range is refused', async (t) => {
  const path = '/tables/odd?select=value&_numbers=native&id=eq.'
  t.strictSame((await readFile(server, `${path}1`, 'parquet')).rows, [['NaN']])
  for (const id of [2, 3]) {
    const { json } = await server.get(`${path}${id}&_format=parquet`)
    t.match(json, { code: 'BAD_ITEM', message: /"value".*out of a double's range.*value::text/ })
  }
})

t.test('_numbers is checked, changes no text, and leaves its name to others', async (t) => {
  const { json } = await server.get('/tables/sales.xlsx?_numbers=float')
  t.match(json, { code: 'BAD_QUERY', message: /_numbers can only be "exact" or "native"/ })
  const csv = await server.get('/tables/sales.csv')
  t.equal((await server.get('/tables/sales.csv?_numbers=native')).text, csv.text)
  t.strictSame(await server.lines('/tables/odd?select=id&_numbers=eq.a&_numbers=native'), [
    '{"id":1}',
  ])
  t.equal((await app.get('/own?_numbers=mine')).status, 200)
})

t.test("a link's holder may choose _numbers, but not a filter of that name", async (t) => {
  const body = JSON.stringify({ url: '/tables/odd?select=value&_numbers=eq.a' })
  const { url } = (await server.post('/links', 'application/json', body)).json
  t.strictSame((await readFile(server, `${url}&_numbers=native`, 'parquet')).types, ['DOUBLE'])
  t.equal((await server.get(url.replace('eq.a', 'eq.b'))).status, 403)
})

t.test('serialize() takes numbers', async (t) => {
  const bytes = await buffer(serialize(rows(), { format: 'parquet', numbers: 'native' }))
  const { types } = await READERS.parquet(bytes)
  t.strictSame(types, ['INTEGER', 'DOUBLE', 'DECIMAL(19,2)', 'DECIMAL(24,18)'])
})

t.test("a list of UUIDs is in PostgreSQL's text form in a file", async (t) => {
  const tokens = await database.value('select to_json(tokens)::text from odd where id = 1')
  for (const [caller, path] of [
    [server, '/tables/odd?select=id,tokens'],
    [app, '/odd'],
  ]) {
    const { bytes, types } = await readFile(caller, path, 'parquet')
    t.equal(types[1], 'VARCHAR[]')
    const answer = await askDuckDb(bytes, 'select to_json(tokens)::text from FILE order by id')
    t.strictSame(answer.getRows(), [[tokens], [null], [null]])
    const feather = tableFromIPC((await readFile(caller, path, 'feather')).bytes)
    t.equal(JSON.stringify([...feather.getChild('tokens')]), `[${tokens},null,null]`)
    t.equal((await readFile(caller, path, 'arrow')).types[1], 'List<FixedSizeBinary[16]>')
  }
})
