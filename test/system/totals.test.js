// LibreOffice, pandas, polars and pyarrow add up the files that the command exports.
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { needProgram } from '../support/other-versions.js'
import { MAIN, start } from '../support/process.js'
import { startServer } from '../support/server.js'

const PYTHON = needProgram('python', 'python3')
const ROWS = 20_000
const database = await createDatabase(`
  select setseed(0.26);
  create table sales as select n as id, n % 40 as region, (random() * 900 - 100)::numeric(8, 2) as total,
      (random() * 900 - 100)::numeric::money as paid, nullif(n % 50, 0) / 3.0 as share,
      (random() * 1e9)::int8 as views, 19.99::real as price,
      array[md5(n::text)::uuid, null] as tokens, md5(n::text)::uuid as token
    from generate_series(1, ${ROWS}) n;
  alter table sales add primary key (id)`)
const server = await startServer(database)
const cwd = scratchFolder()

async function run(program, ...args) {
  const { code, stdout, stderr } = await start(program, args, { cwd }).ended
  if (code !== 0) throw new Error(`${program} failed: ${stderr}`)
  return { stdout, stderr }
}
const runScript = async (python, script, ...args) =>
  JSON.parse((await run(python, fileURLToPath(new URL(script, import.meta.url)), ...args)).stdout)

/** Each column is [its name, what `select` says, what SQL says, whether it is a decimal]. */
const FILES = {
  rows: {
    rows: ROWS,
    from: 'sales',
    others: ['tokens', 'token'],
    columns: [
      ['total', 'total', 'total', true],
      ['paid', 'paid', 'paid::numeric', true],
      ['share', 'share', 'share'],
    ],
  },
  report: {
    rows: 40,
    from: 'sales group by region',
    others: ['region'],
    columns: [
      ['revenue', 'total.sum()', 'sum(total)', true],
      ['least', 'total.min()', 'min(total)', true],
      ['takings', 'paid.sum()', 'sum(paid)::numeric', true],
      ['seen', 'views.sum()', 'sum(views)', true],
      ['rounded', 'total.avg()::numeric(14,2)', 'avg(total)::numeric(14,2)', true],
      ['mean', 'total.avg()', 'avg(total)'],
      ['mean_paid', 'paid.avg()', 'avg(paid::numeric)'],
      ['spread', 'total.stddev()', 'stddev_samp(total)'],
      ['high', 'total.percentile(0.9)', 'percentile_cont(0.9) within group (order by total)'],
      ['prices', 'price.sum()', 'sum(price::float8)'],
    ],
  },
}

const totalOf = (sql, from) =>
  database.value(`select sum(value)::text from (select ${sql} as value from ${from}) as given`)
const isClose = (found, wanted) => typeof found === 'number' && Math.abs(found / wanted - 1) < 1e-12

t.test('the command exports each format, and counts its rows', async (t) => {
  for (const [name, { rows, columns, others }] of Object.entries(FILES)) {
    const select = [...columns.map(([column, url]) => `${column}:${url}`), ...others]
    for (const extension of ['xlsx', 'parquet', 'feather', 'arrows']) {
      const numbers = extension === 'xlsx' ? '' : '&_numbers=native'
      const url = `${server.origin}/tables/sales?select=${select}${numbers}`
      const { stderr } = await run(
        process.execPath,
        MAIN,
        'export',
        url,
        '-o',
        `${name}.${extension}`,
      )
      t.match(stderr, `Exported ${rows.toLocaleString('en')} rows (`)
    }
  }
})

t.test("LibreOffice's SUM gives PostgreSQL's totals", async (t) => {
  const files = Object.keys(FILES).map((name) => `${name}.xlsx`)
  const workbooks = await runScript('/usr/bin/python3', 'libreoffice.py', ...files)
  for (const [index, { columns, from }] of Object.values(FILES).entries()) {
    const [{ sums }] = workbooks[index]
    for (const [place, [column, , sql]] of columns.entries()) {
      const wanted = await totalOf(sql, from)
      t.ok(isClose(sums[place], wanted), `${column}: ${sums[place]} is ${wanted}`)
    }
  }
})

for (const [name, { rows, columns, from }] of Object.entries(FILES)) {
  t.test(`pandas, polars and pyarrow give PostgreSQL's totals of the ${name}`, async (t) => {
    const names = columns.map(([column]) => column)
    const found = Object.entries(await runScript(PYTHON, 'data-frames.py', name, ...names))
    t.strictSame(
      found.map(([, totals]) => totals.rows),
      Array(8).fill(rows),
    )
    if (name === 'rows') {
      const token = await database.value('select token from sales where id = 1')
      for (const [reader, { tokens }] of found.filter(([reader]) => !reader.endsWith('stream'))) {
        t.strictSame(tokens, [token, null], reader)
      }
    }
    for (const [column, , sql, isDecimal] of columns) {
      const wanted = await totalOf(sql, from)
      for (const [reader, { [column]: total }] of found) {
        t.ok(
          isDecimal ? total === wanted : isClose(total, wanted),
          `${reader}, ${column}: ${total} is ${wanted}`,
        )
      }
    }
  })
}
