import { Kysely, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { cli } from '../support/process.js'
import { bearerOf, SECRET, startApp, startServer } from '../support/server.js'
import { collect } from '../support/wait.js'

const role = roleName()
const DAILY = 'select at::date as day, sum(amount) as total from sales group by 1'
const database = await createDatabase(`
  create type visit as (at timestamptz, note text);
  create table sales (id int primary key, at timestamptz not null unique, amount int, clock timetz, span tstzrange, times timestamptz[], visit visit, written text);
  insert into sales select id, at, amount, at::timetz, tstzrange(at, null), array[at], (at, 'x')::visit, '2024-03-01 12:00'
    from (values (1, timestamptz '2024-03-01 10:00-05', 10), (2, '2024-03-01 21:00-05', 20), (3, '2024-03-02 09:00-05', 5)) as given (id, at, amount);
  create view daily as ${DAILY};
  create view local_days as select *, at::date as day, tstzrange(date_trunc('day', at), null) as from_midnight from sales;
  create role ${role};
  grant select on sales to ${role};
  alter table sales enable row level security;
  create policy first_of_march on sales using (at::date = '2024-03-01')`)
await database.rows(
  `alter database ${database.name} set timezone = 'America/New_York'; alter database ${database.name} set datestyle = 'ISO, DMY'`,
)
const reports = scratchFolder({
  'daily.sql': `-- key: day\n${DAILY}`,
  'since.sql': '-- param: since timestamptz\nselect id from sales where at >= $1 order by id',
  'literal.sql': "select date '01/03/2024' as day",
})
const server = await startServer(database, { reports, 'api-key': 'key', 'jwt-secret': SECRET })
const KEY = { 'x-api-key': 'key' }
const lines = (path, pairs = {}) => server.lines(path + query(pairs), KEY)
const ids = async (path, pairs) => (await lines(path, pairs)).map((line) => JSON.parse(line).id)
const AS_IN_PSQL = ['{"day":"2024-03-01","total":30}', '{"day":"2024-03-02","total":5}']

t.test(
  "views and reports are evaluated in the database's zone, and read dates in its order",
  async (t) => {
    t.strictSame(await lines('/tables/daily', { order: 'day' }), AS_IN_PSQL)
    t.strictSame(await lines('/reports/daily'), AS_IN_PSQL)
    t.strictSame(await lines('/reports/literal'), ['{"day":"2024-03-01"}'])
  },
)

t.test(
  "a policy is evaluated in the database's zone, while its rows are written in UTC",
  async (t) => {
    t.strictSame(
      await server.lines('/tables/sales', await bearerOf({ role })),
      await database.oracle('select * from sales where id < 3 order by id'),
    )
  },
)

t.test(
  'every instant is written in UTC, also inside a range, an array or a composite',
  async (t) => {
    const columns = 'id,at,clock,span,times,visit'
    t.strictSame(
      await lines('/tables/local_days', { select: columns, order: 'id' }),
      await database.oracle(`select ${columns} from sales order by id`),
    )
    const { text } = await server.get(
      '/tables/local_days?select=span,times,visit,day,from_midnight&id=eq.2&_format=csv',
      KEY,
    )
    t.equal(
      text.split('\r\n')[1],
      '"[""2024-03-02 02:00:00+00"",)","{""2024-03-02 02:00:00+00""}","(""2024-03-02 02:00:00+00"",x)",2024-03-01,"[""2024-03-01 05:00:00+00"",)"',
    )
  },
)

t.test("a URL's casts and paths are in UTC", async (t) => {
  const select =
    'a:at::date,b:at::text,c:at::timestamp,d:at::time,e:at::timetz,f:times::date[],g:written::timestamptz,h:span::text,i:visit->>at'
  const expected =
    await database.oracle(`select at::date a, at::text b, at::timestamp c, at::time d, at::timetz e, times::date[] f,
    written::timestamptz g, span::text h, to_jsonb(visit) ->> 'at' i from sales order by id`)
  for (const name of ['sales', 'local_days'])
    t.strictSame(await lines(`/tables/${name}`, { select, order: 'id' }), expected, name)
})

t.test("a URL's time without an offset is in UTC, however it is spelled", async (t) => {
  const filters = [
    ['at', 'gte.2024-03-02', "at >= '2024-03-02'"],
    ['at', 'eq.2024-03-02T02:00', "at = '2024-03-02 02:00'"],
    ['at', 'eq.March 2 2024 2:00 AM', "at = '2024-03-02 02:00'"],
    ['at', 'eq.2024-03-01 21:00 America/New_York', "at = '2024-03-02 02:00'"],
    ['at', 'in.(2024-03-01 15:00,20240302T020000)', 'id < 3'],
    ['at', 'eq(any).{2024-03-02 02:00}', "at = '2024-03-02 02:00'"],
    ['clock', 'eq.02:00', "clock = '02:00'"],
    ['span', 'eq.[2024-03-02 02:00,)', "span = '[2024-03-02 02:00,)'"],
    ['times', 'cs.{2024-03-02 02:00}', "times @> '{2024-03-02 02:00}'"],
    ['visit', 'eq.(2024-03-02 02:00,x)', "visit = '(2024-03-02 02:00,x)'::visit"],
  ]
  for (const [column, filter, condition] of filters) {
    const expected = await database.column(`select id from sales where ${condition} order by id`)
    t.ok(expected.length > 0)
    t.strictSame(
      await ids('/tables/local_days', { [column]: filter, order: 'id' }),
      expected,
      filter,
    )
  }
  t.strictSame(await ids('/tables/sales', { order: 'at', _after: '["2024-03-02T01:00"]' }), [2, 3])
  t.strictSame(
    await ids('/tables/sales', { order: 'times', _after: '[["2024-03-02T01:00"],0]' }),
    [2, 3],
  )
  t.strictSame(await ids('/reports/since', { since: '2024-03-02' }), [2, 3])
  t.match((await server.get('/tables/sales?at=eq.soon', KEY)).json, {
    code: 'BAD_VALUE',
    message: /filter on "at"/,
  })
})

t.test("a live stream's filters and casts are in UTC too", async (t) => {
  await database.rows(
    'create table events (id int primary key, at timestamptz); insert into events select id, at from sales',
  )
  await cli(['track', 'events', '--db', database.url, '--apply'])
  const [first] = await lines('/live/events', {
    select: 'id,at::date',
    at: 'gte.2024-03-02',
    _poll: 'true',
  })
  t.strictSame(JSON.parse(first).row, { id: 2, at: '2024-03-02' })
  t.match((await server.get('/live/events?select=id::regclass', KEY)).json, { code: 'BAD_QUERY' })
})

t.test('"now" is worked out anew for each request', async (t) => {
  const path = '/tables/sales?id=eq.4&at=lte.now'
  t.teardown(() => database.rows('delete from sales where id = 4'))
  t.strictSame(await server.lines(path, KEY), [])
  await database.rows('insert into sales (id, at) values (4, now())')
  t.equal((await server.lines(path, KEY)).length, 1)
})

t.test(
  'keyset() agrees with execute(), on any dialect and in a transaction, and writes UTC',
  async (t) => {
    const own = createDb({ connectionString: database.url })
    const foreign = new Kysely({
      dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: database.url }) }),
    })
    atEnd(() => Promise.all([own.destroy(), foreign.destroy()]))
    let rows
    const app = await startApp((app) => app.get('/', () => rows))
    const everything = await database.oracle('select * from sales order by at')
    const check = async (db) => {
      const daily = db
        .selectFrom('sales')
        .select([sql`at::date::text`.as('day'), db.fn.sum('amount').as('total')])
        .groupBy('day')
      t.strictSame(
        await collect(keyset(daily, { orderBy: ['day'] })),
        await daily.orderBy('day').execute(),
      )
      rows = keyset(daily, { orderBy: ['day'] })
      t.strictSame(await app.lines('/'), AS_IN_PSQL)
      rows = keyset(db.selectFrom('sales').selectAll(), { orderBy: ['at'], pageSize: 1 })
      t.strictSame(await app.lines('/'), everything)
    }
    for (const db of [own, foreign]) {
      await check(db)
      await db.transaction().execute(check)
    }
    const [{ at, span, times }] = await collect(
      keyset(own.selectFrom('sales').selectAll(), { orderBy: ['id'] }),
    )
    t.equal(
      JSON.stringify([at, span, times]),
      '["2024-03-01T15:00:00+00:00","[\\"2024-03-01 15:00:00+00\\",)",["2024-03-01T15:00:00+00:00"]]',
    )
  },
)
