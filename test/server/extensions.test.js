import t from 'tap'
import { buildApp } from '../../dist/src/server/app.js'
import { demoReports } from '../../dist/src/cli/demo-reports.js'
import { loadConfig } from '../../dist/src/server/config/config.js'
import { FORMATS } from '../../dist/src/formats/index.js'
import { createDb } from '../../dist/src/index.js'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { callers, request } from '../support/http.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const reader = roleName()
const database = await createDatabase(`
  create role ${reader};
  create table orders as select n::int8 as id, 'paid' as status, n::numeric as total,
    timestamptz '2024-03-01 12:00Z' as created_at from generate_series(1, 3000) n;
  alter table orders add primary key (id); analyze orders;
  create table plain as select 'plain' as name;
  create table "plain.csv" as select 'dotted' as name;
  create table "secret.csv" as select 'secret' as name;
  grant select on plain to ${reader}`)
const reports = scratchFolder({
  'one.sql': "select 'one' as name",
  'one.json.sql': "select 'dotted' as name",
  'daily-revenue.jsonl.sql': "select 'saved' as name",
})
const db = createDb({ connectionString: database.url })
const config = loadConfig({ db: database.url, reports, 'log-level': 'silent' }, {})
const app = await buildApp(config, { handlers: demoReports(db) })
atEnd(() => app.close().then(() => db.destroy()))
const { get, lines, origin } = callers(await app.listen({ host: '127.0.0.1', port: 0 }))

t.test('an extension gives what _format gives, whatever Accept says', async (t) => {
  for (const path of ['/tables/orders', '/reports/one', '/reports/running-total']) {
    for (const { name } of FORMATS) {
      if (`${path}.${name}` === '/reports/one.json') continue
      const expected = await get(`${path}?limit=2&_format=${name}`)
      const actual = await get(`${path}.${name}?limit=2`, { accept: 'text/html' })
      t.equal(actual.status, 200, `${path}.${name}`)
      t.equal(actual.headers['content-type'], expected.headers['content-type'])
      // A zip file holds the time at which it was made.
      if (name !== 'xlsx') t.strictSame(actual.bytes, expected.bytes)
    }
  }
})

t.test('a report that is code takes its query in a body too', async (t) => {
  const post = (path, body) => callers(origin).post(path, 'application/x-www-form-urlencoded', body)
  for (const path of ['/reports/running-total', '/reports/running-total.csv']) {
    t.equal((await post(`${path}/query`, 'limit=1')).text, (await get(`${path}?limit=1`)).text)
    t.match((await post(`${path}/query`, 'limit=x')).json, { code: 'BAD_QUERY', message: /limit/ })
  }
})

t.test('_format wins over an extension, and HEAD and _download follow it', async (t) => {
  t.strictSame((await get('/reports/one.csv?_format=json')).json, [{ name: 'one' }])
  for (const path of ['/tables/orders.csv', '/reports/daily-revenue.csv']) {
    t.match((await request(`${origin}${path}?_download=rows`, { method: 'HEAD' })).headers, {
      'content-type': 'text/csv',
      'content-disposition': 'attachment; filename="rows.csv"',
    })
  }
})

t.test('a table or report that really has the name is read', async (t) => {
  t.strictSame((await get('/tables/plain.csv')).json, [{ name: 'dotted' }])
  t.match((await get('/tables/plain.csv.csv')).text, /^name\r?\ndotted/)
  t.strictSame((await get('/reports/one.json')).json, [{ name: 'dotted' }])
  t.strictSame((await get('/reports/daily-revenue.jsonl')).json, [{ name: 'saved' }])
})

t.test('a table that is hidden from the caller changes no answer', async (t) => {
  const byRole = await startServer(database, { 'jwt-secret': SECRET })
  const byList = await startServer(database, { table: ['plain'] })
  const headers = await bearerOf({ role: reader })
  for (const server of [byRole, byList]) {
    t.match((await server.get('/tables/plain.csv', headers)).text, /^name\r?\nplain/)
    for (const name of ['secret', 'absent']) {
      t.match((await server.get(`/tables/${name}.csv`, headers)).json, {
        code: 'UNKNOWN_TABLE',
        message: `There is no table or view "${name}" in`,
      })
    }
  }
})

t.test('an error names what is missing', async (t) => {
  t.match((await get('/reports/two.csv')).json, { code: 'UNKNOWN_REPORT', message: '"two"' })
  t.match((await get('/tables/orders.xls')).json, { statusCode: 404, message: '"orders.xls"' })
  t.match((await get('/tables/.csv')).json, { statusCode: 404, message: '".csv"' })
})

t.test('parts keep the extension, and add up to the table', async (t) => {
  const parts = (await get('/tables/orders.jsonl/parts?n=3')).json
  t.equal(parts.length, 3)
  const responses = await Promise.all(parts.map((part) => get(part)))
  t.strictSame(
    responses.flatMap((response) => response.lines),
    await lines('/tables/orders'),
  )
})

t.test('reads by an extension take turns among replicas', async (t) => {
  const standIns = [
    await createDatabase("create table place as select 'first' as name"),
    await createDatabase("create table place as select 'second' as name"),
  ]
  const server = await startServer(database, { replica: standIns.map(({ url }) => url) })
  const read = async () => (await server.get('/tables/place.json')).json[0].name
  t.strictSame([await read(), await read()].sort(), ['first', 'second'])
})

t.test("a reload refuses a file that would take the place of a report's own route", async (t) => {
  const replacing = scratchFolder({ 'daily-revenue.sql': "select 'saved' as name" })
  await t.rejects(app.reload({ ...config, reports: replacing }), /"daily-revenue" is the demo's/)
  t.strictSame((await get('/reports/one?_format=json')).json, [{ name: 'one' }])
})
