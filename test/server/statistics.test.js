// Percentiles, deviations, and aggregates of money and real, against the SQL that a person would write.
import t from 'tap'
import { createDb, expose } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { NDJSON, query } from '../support/http.js'
import { seeded } from '../support/seeded.js'
import { startApp, startServer } from '../support/server.js'

const database = await createDatabase(`
  select setseed(0.26);
  create domain reading as real;
  create table shops as select generate_series(1, 6) as id;
  alter table shops add primary key (id);
  create table sales as select n as id, nullif(1 + n % 5, 5) as shop,
      nullif((random() * 20)::int2, 3::int2) as units, (random() * 9e18)::int8 as big,
      (case when n % 7 > 0 then random() * 2000 - 500 end)::numeric(8, 2) as total,
      (case when n % 9 > 0 then random() * 2000 - 500 end)::numeric::money as paid,
      (random() * 100)::real::reading as weight, random() * 1e6 as score,
      (random() * 500)::int * interval '1 minute' as wait, 'x' || n as label
    from generate_series(1, 400) n;
  alter table sales add primary key (id), add foreign key (shop) references shops;
  create view prices as select 19.99::real as price from generate_series(1, 200000)`)
const reports = scratchFolder({ 'sales.sql': '-- key: id\nselect * from sales' })
const server = await startServer(database, { reports })
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())
const app = await startApp((app) => {
  app.get('/sales', () => expose(db.selectFrom('sales').selectAll(), { key: ['id'] }))
})

const SOURCES = [
  [server, '/tables/sales'],
  [server, '/reports/sales'],
  [app, '/sales'],
]
// Each of these is [what the URL says, what the SQL says].
const VALUES = [
  ...['units', 'big', 'total', 'weight', 'score'].map((name) => [name, name]),
  ['paid', 'paid::numeric'],
  ['score::numeric(9,1)', 'score::numeric(9,1)'],
  ['total::decimal(6)', 'total::numeric(6)'],
]
const CASTS = ['', '', '::numeric(24,2)', '::numeric(38, 7)']
const FILTERS = [
  ['gt.0', 'id > 0'],
  ['lt.8', 'id < 8'],
  ['lt.0', 'id < 0'],
]
const percentile = (fraction, value) =>
  `percentile_cont(${fraction}) within group (order by ${value})`

for (const [index, [caller, path]] of SOURCES.entries()) {
  t.test(`random statistics of ${path} equal handwritten SQL`, async (t) => {
    const { below, pick } = seeded(Number(process.env.SEED ?? 26) + index)
    const drawAggregate = () => {
      const [field, value] = pick(VALUES)
      const fraction = pick([0, 1, '.5', below(1000) / 1000, below(100) / 100])
      const [url, sql] = pick([
        [`${field}.percentile(${fraction})`, percentile(fraction, value)],
        [`${field}.stddev()`, `stddev_samp(${value})`],
        [`${field}.avg()`, `avg(${value})`],
        pick([
          ['weight.sum()', 'sum(weight::float8)'],
          ['paid.sum()', 'sum(paid)'],
          ['paid.median()', `round(${percentile(0.5, 'paid::numeric')}::numeric, 3)`],
        ]),
      ])
      const cast = url === 'paid.median()' ? '::numeric(12,3)' : pick(CASTS)
      return [url + cast, `(${sql})${cast}`]
    }
    for (let round = 0; round < 40; round++) {
      const [[firstUrl, firstSql], [secondUrl, secondSql]] = [drawAggregate(), drawAggregate()]
      const [filter, where] = pick(FILTERS)
      const group = pick(['', 'shop,'])
      const url = path + query({ select: `${group}a:${firstUrl},b:${secondUrl}`, id: filter })
      const expected = await database.oracle(
        `select ${group} ${firstSql} as a, ${secondSql} as b from sales where ${where}
          ${group && 'group by shop order by shop'}`,
      )
      t.strictSame(await caller.lines(url), expected, decodeURIComponent(url))
    }
  })
}

t.test('many real values add up to their total', async (t) => {
  const { json } = await server.get('/tables/prices?select=price.sum(),price.avg(),price.stddev()')
  const stored = Math.fround(19.99)
  t.strictSame(json, [{ sum: 200_000 * stored, avg: stored, stddev: 0 }])
  t.ok(Math.abs((await database.value('select sum(price) from prices')) - json[0].sum) > 1000)
})

t.test('they work in an embed, on intervals, and with _having and order', async (t) => {
  const select = 'id,...sales(slow:wait.percentile(0.9),mean:paid.avg()::numeric(8,2))'
  t.strictSame(
    await server.lines(`/tables/shops?select=${select}`),
    await database.oracle(`select shops.id, ${percentile(0.9, 'wait')} as slow,
      avg(paid::numeric)::numeric(8,2) as mean
      from shops left join sales on shop = shops.id group by 1 order by 1`),
  )
  t.strictSame(
    await server.lines(
      '/tables/sales?select=units,total.percentile(0.9)&_having=(percentile.gt.1200)&order=percentile.desc',
    ),
    await database.oracle(`select units, ${percentile(0.9, 'total')} as percentile from sales
      group by 1 having ${percentile(0.9, 'total')} > 1200 order by 2 desc, 1`),
  )
})

t.test('an order by the deviation of floats gives no position', async (t) => {
  for (const [column, hasKey] of [
    ['score', false],
    ['total', true],
  ]) {
    const path = `/tables/sales?select=shop,${column}.stddev()&order=stddev`
    t.equal('rowstream-key' in (await server.get(path, NDJSON)).headers, hasKey)
  }
})

t.test('mistakes are named', async (t) => {
  for (const [select, message] of [
    ...['', '90', '-0.1', '1.01', 'half', '0.1,0.9'].map((given) => [
      `total.percentile(${given})`,
      /a fraction from 0 to 1/,
    ]),
    ['total.sum(2)', /sum\(\) takes no argument/],
    ['total.percentile(0.5),total.percentile(0.9)', /two fields would be named "percentile"/],
    ['label.percentile(0.5)', /percentile\(\) does not take values of type text/],
    ['wait.stddev()', /stddev\(\) does not take values of type interval/],
    ['label::varchar(1)', /only numeric takes a precision/],
    ['total::numeric(a,2)', /only numeric takes a precision/],
    ['total::numeric(0,0)', /precision 0 must be between/],
    ['total.sum()::numeric(3,2)', /cannot be cast to that type/],
  ]) {
    const { status, json } = await server.get(`/tables/sales${query({ select })}`)
    t.match({ status, message: json.message }, { status: 400, message }, select)
  }
})
