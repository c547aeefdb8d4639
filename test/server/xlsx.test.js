import t from 'tap'
import { createDatabase } from '../support/database.js'
import { AWKWARD, fixture, quoted, scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { startServer } from '../support/server.js'
import {
  expectedSheet,
  loadWorkbook,
  sameSheet,
  SHEET_TABLES,
  sheetOf,
  withoutEmptyText,
} from '../support/sheets.js'

const XLSX = 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet'
// One wide row is as much as a sheet gets to.
const database = await createDatabase(`${fixture('awkward.sql').replace('23000', '20001')};
  ${SHEET_TABLES};
  create table looks as select 1 as id, 1234567.50 as total, 2.5000000000000000 as mean, 123456789012 as wide,
    date '2024-03-31' as day, timestamp '2024-03-31 12:00' as noon, timestamp '2024-03-31 12:00:00.5' as later,
    time '08:30' as clock, '=1+1' as formula, repeat('word ', 6) as words, repeat('word ', 600) as essay,
    'setup_x86_64' as file;
  create table too_long as select 1 as id, repeat('😀', 16384) as body`)
const REPORT =
  'select flag, sum(small), max(day), avg(single) from random_values group by 1 order by 1'
const reports = scratchFolder({ 'totals.sql': REPORT })
const server = await startServer(database, { 'allow-import': true, reports })
const get = (table, pairs) =>
  server.get(`/tables/${encodeURIComponent(table)}${query({ _format: 'xlsx', ...pairs })}`)

const { widening, ...FITTING } = AWKWARD
for (const [name, order] of Object.entries({
  ...FITTING,
  random_values: 'id',
  edge_values: 'id',
})) {
  t.test(`the sheet of ${name} has PostgreSQL's values`, async (t) => {
    const sql = `select * from ${quoted(name)} ${order && `order by ${order}`}`
    const pairs = name === 'keyless_totals' ? { order } : {}
    const expected = withoutEmptyText(await expectedSheet(database, sql))
    sameSheet(t, await sheetOf(await get(name, pairs)), expected)
  })
}

t.test('with _numbers=exact, no number is rounded', async (t) => {
  for (const table of ['random_values', 'edge_values']) {
    const sql = `select exact from ${table} where exact is not null order by id`
    const sheet = await sheetOf(
      await get(table, { select: 'exact', exact: 'not.is.null', _numbers: 'exact' }),
    )
    sameSheet(t, sheet, await expectedSheet(database, sql, 'UTC', 'exact'), table)
  }
})

t.test("a report's sheet has PostgreSQL's values", async (t) => {
  const sheet = await sheetOf(await server.get('/reports/totals.xlsx'))
  sameSheet(t, sheet, await expectedSheet(database, REPORT))
})

t.test('instants show the wall clock of _tz', async (t) => {
  for (const _tz of ['America/St_Johns', 'Pacific/Kiritimati']) {
    for (const table of ['random_values', 'edge_values']) {
      const sql = `select wall, instant from ${table} order by id`
      const sheet = await sheetOf(await get(table, { _tz, select: 'wall,instant' }))
      sameSheet(t, sheet, await expectedSheet(database, sql, _tz), `${table} in ${_tz}`)
    }
  }
})

t.test('Accept gives a file that is neither labelled as text nor compressed again', async (t) => {
  const headers = { accept: XLSX, 'accept-encoding': 'gzip' }
  const response = await server.get('/tables/looks?_download=looks', headers)
  t.equal(response.headers['content-type'], XLSX)
  t.equal(response.headers['content-encoding'], undefined)
  t.equal(response.headers['content-disposition'], 'attachment; filename="looks.xlsx"')
  t.ok(response.bytes.equals((await get('looks')).bytes))
})

t.test('the header is bold, frozen and has filters, and cells have formats', async (t) => {
  const [sheet] = (await loadWorkbook((await get('looks')).bytes)).worksheets
  t.ok(sheet.getCell('A1').font.bold)
  t.match(sheet.views, [{ state: 'frozen', ySplit: 1 }])
  t.equal(sheet.autoFilter, 'A1:L2')
  t.strictSame(
    [...'BCDEFGH'].map((column) => sheet.getCell(`${column}2`).numFmt),
    [
      '#,##0.00',
      '#,##0.0',
      '0',
      'yyyy-mm-dd',
      'yyyy-mm-dd hh:mm:ss',
      'yyyy-mm-dd hh:mm:ss.000',
      'hh:mm:ss',
    ],
  )
  t.equal(sheet.getCell('I2').value, '=1+1')
  t.equal(sheet.getCell('L2').value, 'setup_x86_64', 'what no program takes for an escape has none')
  const widthOf = (column) => sheet.getColumn(column).width
  t.ok(widthOf('B') > '1,234,567.50'.length)
  t.ok(widthOf('G') > '2024-03-31 12:00:00.500'.length)
  t.ok(widthOf('J') > 30 && widthOf('J') < 40)
  t.ok(widthOf('K') < 70)
})

t.test('text that no cell can hold is refused, with its field and the way round', async (t) => {
  const refused = await get('too_long')
  t.equal(refused.status, 400)
  t.match(refused.json, { code: 'NOT_SUPPORTED', message: /"body".*32767.*select.*CSV/ })
  t.strictSame(await sheetOf(await get('too_long', { select: 'id' })), [['id'], [1]])
})

t.test('if such text comes late, the file breaks and its end says why', async (t) => {
  const broken = await get('widening', { order: widening })
  t.equal(broken.status, 200)
  t.notOk(broken.complete)
  t.match(broken.text.slice(-300), /"body".*32767.*\n!rowstream-error code=NOT_SUPPORTED/)
  await t.rejects(loadWorkbook(broken.bytes))
})

t.test('a file is described as bytes, and is neither an upload nor a live stream', async (t) => {
  const { get: read, post } = (await server.get('/openapi.json')).json.paths['/tables/looks']
  t.strictSame(read.responses[200].content[XLSX].schema, { type: 'string', format: 'binary' })
  t.notOk(post.requestBody.content[XLSX])
  t.equal((await server.post('/tables/looks', XLSX, (await get('looks')).bytes)).status, 415)
  t.equal((await server.get('/live/looks?_format=xlsx')).status, 406)
})
