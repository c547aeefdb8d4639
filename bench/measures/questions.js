import assert from 'node:assert/strict'
import { downloading } from '../download.js'
import { figure } from '../figures.js'
import { withOwnDatabase } from '../own-database.js'
import { paired, slow } from '../paired.js'
import { execute, withPostgrest, withServer } from '../processes.js'

const ORDERS = 1_000_000
const CUSTOMERS = 50_000
/** An order has from none to four lines, and two on average. */
const SHOP = [
  `select setseed(0.5);
  create table customers as select n as id, 'Customer ' || left(md5(n::text), 10) as name, (array['US', 'DE', 'FR', 'JP'])[1 + n % 4] as country
    from generate_series(1, ${CUSTOMERS}) n;
  create table orders as select n as id, 1 + floor(random() * ${CUSTOMERS})::int as customer_id, (random() * 5000)::numeric(12, 2) as total,
      timestamptz '2024-01-01Z' + (n + random()) * interval '30 seconds' as created_at
    from generate_series(1, ${ORDERS}) n;
  create table lines as select id as order_id, n as number, 'SKU-' || floor(random() * 9000) as product, 1 + floor(random() * 5)::int as quantity
    from orders, generate_series(1, id % 5) n;
  alter table customers add primary key (id);
  alter table orders add primary key (id), add foreign key (customer_id) references customers;
  alter table lines add primary key (order_id, number), add foreign key (order_id) references orders`,
  'vacuum freeze analyze',
  'checkpoint',
]

const EMBEDS = [
  { label: 'a to-one spread', select: 'id,total,created_at,...customers(name,country)', least: 3 },
  { label: 'a nested to-many', select: 'id,total,created_at,lines(product,quantity)', least: 1.3 },
]

const AGGREGATES = [
  {
    label: 'flights, count and mean by origin',
    select: 'origin,count(),delay.avg()',
    sql: 'select origin, count(*), avg(delay) from flights group by 1 order by 1',
  },
  {
    label: 'flights, sum by day',
    select: 'day:date.trunc(day),distance.sum()',
    sql: "select date_trunc('day', date) as day, sum(distance) from flights group by 1 order by 1",
  },
  {
    label: 'flights, count and sum by 15 minutes, filled',
    select: 'start:date.trunc(15m),count(),distance.sum()&_fill=true',
    sql: `with found as (
        select date_bin('15 minutes', date, '2000-01-01') as start, count(*), sum(distance) from flights group by 1)
      select start, coalesce(count, 0) as count, coalesce(sum, 0) as sum
      from generate_series((select min(start) from found), (select max(start) from found), '15 minutes') as start
        left join found using (start)
      order by 1`,
    most: 1.2,
  },
]

const LISTED = 10_000
/** Each account has 100 payments, spread over the table. Every other account is asked for. */
export const PAYMENTS = [
  `create table payments as select n as id, 1 + (n * 7919::int8 % ${2 * LISTED})::int as account_id, (n % 500000 / 100.0)::numeric(12, 2) as total,
      timestamptz '2024-01-01Z' + n * interval '15 seconds' as created_at
    from generate_series(1, ${2 * ORDERS}) n;
  alter table payments add primary key (id);
  create index on payments (account_id)`,
  'vacuum freeze analyze',
  'checkpoint',
]

const rowsAt = async (url) => (await fetch(url)).json()

/** Embedding beside PostgREST, and a long list and aggregates beside psql. */
export async function* questions(context) {
  yield* await withOwnDatabase(context, 'bench_questions', SHOP, async (db) => {
    const figures = []
    for (const embed of EMBEDS) figures.push(...(await besidePostgrest(db, context.rounds, embed)))
    return figures
  })
  yield await withOwnDatabase(context, 'bench_questions', PAYMENTS, (db) =>
    longList(db, context.rounds),
  )
  for (const aggregate of AGGREGATES) yield await besidePsql(context, aggregate)
}

function besidePostgrest(db, rounds, { label, select, least }) {
  return withPostgrest(db, (postgrest) =>
    withServer(db, [], async ({ origin, peakMb }) => {
      const ours = `${origin}/tables/orders?select=${select}`
      const theirs = `${postgrest.origin}/orders?select=${select}`
      const sample = '&order=id&limit=1000'
      assert.deepEqual(await rowsAt(ours + sample), await rowsAt(theirs + sample))
      const { ratio } = await paired(rounds, {
        rowstream: downloading(`${ours}&_format=ndjson`, { rows: ORDERS }),
        postgrest: slow(downloading(theirs, { rows: ORDERS, format: 'json' })),
      })
      const what = `${ORDERS.toLocaleString('en')} rows with ${label}`
      return [
        figure(`${what}: speed against PostgREST`, ratio('postgrest', 'rowstream'), '×', { least }),
        figure(`${what}: peak RSS`, peakMb(), ' MB', { most: 150 }),
      ]
    }),
  )
}

/** By psql's own clock, and for a second run, so that its backend is as warm as the server's. */
const secondsInPsql = (db, sql, rows) => async () => {
  const commands = ['\\o /dev/null', sql, '\\o', '\\timing on', sql]
  const { stdout } = await execute(
    'psql',
    ['-XqAt', ...commands.flatMap((text) => ['-c', text]), db],
    {
      env: { ...process.env, LC_ALL: 'C' },
      maxBuffer: Infinity,
    },
  )
  const lines = stdout.trimEnd().split('\n')
  const [, ms] = /^Time: ([\d.]+) ms/.exec(lines.pop())
  if (lines.length !== rows) throw new Error(`psql gave ${lines.length} of ${rows} rows.`)
  return Number(ms) / 1000
}

async function besidePsql({ db, client, rounds }, { label, select, sql, most = 1.15 }) {
  const { rows } = await client.query(`select to_json(answer) as row from (${sql}) as answer`)
  const plan = await client.query(`explain (analyze, timing off) ${sql}`)
  const [, workers = 0] = /Workers Launched: (\d+)/.exec(JSON.stringify(plan.rows)) ?? []
  return withServer(db, [], async ({ origin }) => {
    const url = `${origin}/tables/flights?select=${select}`
    assert.deepEqual(
      await rowsAt(url),
      rows.map(({ row }) => row),
    )
    const { ratio } = await paired(rounds, {
      rowstream: downloading(`${url}&_format=ndjson`, { rows: rows.length }),
      psql: secondsInPsql(db, sql, rows.length),
    })
    return figure(
      `${label}: time against psql with ${workers} parallel workers`,
      ratio('rowstream', 'psql'),
      '×',
      { most },
    )
  })
}

/** psql's `\timing` ends when the rows have arrived, before it prints them. */
export function longList(db, rounds) {
  const ids = Array.from({ length: LISTED }, (_, n) => 2 * n + 1).join()
  const sql = `select * from payments where account_id in (${ids}) order by id`
  return withServer(db, [], async ({ origin }) => {
    const form = `account_id=in.(${ids})&_format=ndjson`
    const { ratio } = await paired(rounds, {
      rowstream: downloading(`${origin}/tables/payments/query`, { form, rows: ORDERS }),
      psql: secondsInPsql(db, sql, ORDERS),
    })
    const [rows, listed] = [ORDERS, LISTED].map((count) => count.toLocaleString('en'))
    const label = `${rows} rows with ${listed} ids in the body: time against psql`
    return figure(label, ratio('rowstream', 'psql'), '×', { most: 1.2 })
  })
}
