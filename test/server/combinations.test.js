// Each feature has its own tests. Here one question is asked in every way that there is.
import { parse } from 'csv-parse/sync'
import t from 'tap'
import { csv } from '../../dist/src/formats/csv/writer.js'
import { createDb, expose } from '../../dist/src/index.js'
import { expected, readFile } from '../support/data-files.js'
import { atEnd, createDatabase } from '../support/database.js'
import { rowEvents, SSE } from '../support/events.js'
import { scratchFolder } from '../support/files.js'
import { SECRET, startApp, startServer } from '../support/server.js'
import { expectedSheet, sameSheet, sheetOf, withoutEmptyText } from '../support/sheets.js'

// The sales span the hour that comes twice in Berlin.
const database = await createDatabase(`
  create table shops (id int primary key, name text, opened timestamptz);
  insert into shops values (1, '=North', '1880-01-01Z'), (2, '', '2024-07-01Z'), (3, null, null);
  create table sales (
    id int primary key, shop_id int references shops, amount numeric(8, 2), at timestamptz, tag text);
  insert into sales select n, nullif(n % 4, 0), nullif(n % 5, 0) * 1.25,
    timestamptz '2024-10-26 21:30Z' + nullif(n, 7) * interval '25 minutes',
    (array['-a', '', null])[1 + n % 3] from generate_series(1, 12) n`)
const reports = scratchFolder({
  'sales.sql': '-- param: least int = 0\n-- key: id\nselect * from sales where id > $1',
})
const server = await startServer(database, { reports, 'link-secret': SECRET })
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())
const app = await startApp((app) =>
  app.get('/sales', () =>
    expose(db.selectFrom('sales').selectAll().where('id', '>', 0), { key: ['id'] }),
  ),
)

const ZONE = 'Europe/Berlin'
const ANYWHERE = [
  [server, '/tables/sales'],
  [server, '/reports/sales'],
  [app, '/sales'],
]
const [ON_TABLE] = ANYWHERE
const WITH_SHOPS = 'sales left join shops on shops.id = shop_id'
const QUESTIONS = [
  {
    query: 'select=hour:at.trunc(hour),total:amount.sum(),last:at.max()&order=total.desc',
    sql: "select date_trunc('hour', at) as hour, sum(amount) as total, max(at) as last from sales group by 1 order by 2 desc, 1",
    types: { hour: 'timestamptz', total: 'numeric', last: 'timestamptz' },
  },
  {
    query: 'select=day:at::date,tag,amount,n:count()&_having=(or(day.gte.2024-10-27,day.is.null))',
    sql: "select at::date as day, tag, amount, count(*) as n from sales where at >= '2024-10-27' or at is null group by 1, 2, 3 order by 1, 2, 3",
    types: { day: 'date', tag: 'text', amount: 'decimal', n: 'int8' },
  },
  {
    query: 'select=wall:at::timestamp.trunc(hour),tag&_distinct=true&order=tag.desc',
    sql: "select distinct date_trunc('hour', at::timestamp) as wall, tag from sales order by 2 desc, 1",
    types: { wall: 'timestamp', tag: 'text' },
  },
  {
    query: 'select=id,at,...shops(name,opened)&order=opened.desc,at',
    sql: `select sales.id, at, name, opened from ${WITH_SHOPS} order by opened desc, at, id`,
    types: { id: 'int4', at: 'timestamptz', name: 'text', opened: 'timestamptz' },
    on: [ON_TABLE],
  },
  {
    query: 'select=id,shops(opened)&shops.opened=lt.2024-07-01T02:00:01',
    sql: 'select id, (select to_json(shop) from (select opened from shops where id = shop_id and opened is not null) as shop) as shops from sales order by id',
    types: { id: 'int4', shops: 'json' },
    on: [ON_TABLE],
  },
  {
    query: 'select=...shops(name,year:opened.trunc(year)),middle:amount.median()',
    sql: `select name, date_trunc('year', opened) as year, percentile_cont(0.5) within group (order by amount)::numeric as middle from ${WITH_SHOPS} group by 1, 2 order by 1, 2`,
    types: { name: 'text', year: 'timestamptz', middle: 'numeric' },
    on: [ON_TABLE],
  },
]

/** Keeps PostgreSQL's answer in the zone, and gives it as JSON and as cells of text. */
async function settle(sql, table) {
  const client = await database.pool.connect()
  try {
    await client.query(`begin; set local timezone = '${ZONE}'`)
    await client.query(`create table ${table} as ${sql}`)
    const json = await client.query(`select to_json(answer)::text from ${table} as answer`)
    const types = { getTypeParser: () => String }
    const cells = await client.query({ text: `table ${table}`, rowMode: 'array', types })
    return { lines: json.rows.map((row) => row.to_json), cells: cells.rows }
  } finally {
    await client.query('commit')
    client.release()
  }
}

const post = async (path, body) =>
  (await server.post(path, 'application/json', JSON.stringify(body))).json
const after = (position) => `&_after=${encodeURIComponent(position)}`
const nullIfBare = (cell, { quoting }) => (cell === '' && !quoting ? null : cell)

async function checkFormats(t, from, url, { table, types, cells }) {
  const { text } = await from.get(`${url}&_format=csv&_csv=raw`)
  t.strictSame(parse(text, { from: 2, cast: nullIfBare }), cells, 'csv')
  const sheet = await sheetOf(await from.get(`${url}&_format=xlsx`))
  const wanted = await expectedSheet(database, `table ${table}`, ZONE)
  sameSheet(t, withoutEmptyText(sheet), withoutEmptyText(wanted), 'xlsx')
  const values = await expected(database, types, table)
  for (const format of ['parquet', 'arrow']) {
    t.strictSame((await readFile(from, url, format)).rows, values, format)
  }
}

/** After each row, by its JSON, by its event's id, and by its line of CSV as an export does. */
async function checkResuming(t, from, url, { lines }) {
  const events = rowEvents((await from.get(url, SSE)).text)
  const file = await from.get(`${url}&_format=csv`)
  const [header, ...records] = file.lines.map((line) => `${line}\n`)
  const key = JSON.parse(file.headers['rowstream-key'])
  const found = []
  for (const [index, line] of lines.entries()) {
    const inCsv = csv.file.keyValues(records[index], key, { header, guard: true })
    found.push([
      await from.lines(url + after(line)),
      await from.lines(url + after(inCsv)),
      await from.lines(url, { 'last-event-id': events[index].id }),
    ])
  }
  const rest = lines.map((_, index) => new Array(3).fill(lines.slice(index + 1)))
  t.strictSame(found, rest, 'resumed')
}

async function checkAnswer(t, from, url, answer) {
  const { lines } = answer
  t.strictSame(await from.lines(url), lines, url)
  const { headers } = await from.get(url, { prefer: 'count=exact' })
  t.equal(headers['content-range'], `0-${lines.length - 1}/${lines.length}`)
  await checkFormats(t, from, url, answer)
  await checkResuming(t, from, url, answer)
}

for (const [index, { query, sql, types, on = ANYWHERE }] of QUESTIONS.entries()) {
  t.test(`${query} has one answer, however it is asked`, async (t) => {
    const table = `answer_${index}`
    const answer = { table, types, ...(await settle(sql, table)) }
    for (const [from, path] of on) {
      const url = `${path}?${query}&_tz=${ZONE}`
      await checkAnswer(t, from, url, answer)
      const [result] = await from.lines(`${url}&_watch=1&_poll=true`)
      t.equal(/"rows":(.*),"id":"result/.exec(result)[1], `[${answer.lines}]`, 'watched')
    }

    const [, path] = on.findLast(([from]) => from === server)
    const { id } = await post('/snapshots', {})
    const url = `${path}?${query}&_tz=${ZONE}&_snapshot=${id}`
    await database.rows("insert into sales values (99, 1, 1, now(), 'later')")
    await checkAnswer(t, server, (await post('/links', { url })).url, answer)

    const { url: window } = await post('/links', { url: `${url}&offset=1&limit=2` })
    const resumed = window.replace('&offset=1&limit=2', '') + after(answer.lines[0])
    t.strictSame(await server.lines(resumed), answer.lines.slice(1, 3), "within a link's window")
    await database.rows('delete from sales where id = 99')
    await fetch(`${server.origin}/snapshots/${id}`, { method: 'DELETE' })
  })
}
