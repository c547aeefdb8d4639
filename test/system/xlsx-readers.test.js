// LibreOffice and openpyxl, from Debian's packages, read what Rowstream writes.
import { writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { AWKWARD, fixture, quoted, scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { start } from '../support/process.js'
import { startServer } from '../support/server.js'
import {
  expectedSheet,
  mapCells,
  sameSheet,
  SHEET_TABLES,
  undoEscapes,
  withDates,
} from '../support/sheets.js'

const SHEET_ROWS = 1_048_576
const database = await createDatabase(`${fixture('awkward.sql').replace('23000', '20001')};
  ${SHEET_TABLES};
  create view looks as select 1234.50 as total, 123456789012345 as wide, true as flag, date '2024-03-31' as day,
    timestamp '2024-03-31 12:00:01' as noon, time '08:30:00.25' as clock, '=1+1' as formula;
  create view many as select generate_series(1, ${SHEET_ROWS + 1}) as n`)
const server = await startServer(database)
const cwd = scratchFolder()

async function python(...args) {
  const { code, stdout, stderr } = await start('/usr/bin/python3', args, { cwd }).ended
  if (code !== 0) throw new Error(`Python failed: ${stderr}`)
  return JSON.parse(stdout)
}
const libreOffice = (...args) =>
  python(fileURLToPath(new URL('libreoffice.py', import.meta.url)), ...args)

async function save(file, table, pairs) {
  const path = `/tables/${encodeURIComponent(table)}${query({ _format: 'xlsx', ...pairs })}`
  const { bytes } = await server.get(path)
  writeFileSync(`${cwd}/${file}`, bytes)
  return bytes
}

const TABLES = { ...AWKWARD, random_values: 'id', edge_values: 'id' }
/** The last row of widening is more than a cell can hold. */
const FITTING_ROWS = 20_000
const cases = []
for (const [name, order] of Object.entries(TABLES)) {
  const file = `table${cases.length}.xlsx`
  const pairs = name === 'keyless_totals' ? { order } : {}
  await save(file, name, { limit: FITTING_ROWS, _tz: 'Europe/Berlin', ...pairs })
  const sql = `select * from ${quoted(name)} ${order && `order by ${order}`} limit ${FITTING_ROWS}`
  cases.push({ name, file, expected: await expectedSheet(database, sql, 'Europe/Berlin') })
}
const files = cases.map(({ file }) => file)

const READ_CELLS = `
import datetime, json, sys, openpyxl
def moment(value):
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date(1899, 12, 30), value)
    return {'at': value.isoformat() + 'Z'}
sheets = [openpyxl.load_workbook(file).active for file in sys.argv[1:]]
assert not any(cell.data_type in 'fe' for sheet in sheets for row in sheet.rows for cell in row)
print(json.dumps([list(sheet.values) for sheet in sheets], default=moment))`

t.test("openpyxl reads PostgreSQL's values, and finds no formula", async (t) => {
  const sheets = await python('-c', READ_CELLS, ...files)
  for (const [index, { name, expected }] of cases.entries()) {
    sameSheet(t, mapCells(sheets[index].map(withDates), undoEscapes), expected, name)
  }
})

/** In LibreOffice, dates and booleans are numbers, and lines are paragraphs whatever ended them. */
function asLibreOfficeHas(cell) {
  if (cell === null) return ''
  if (typeof cell === 'boolean') return Number(cell)
  const hasLines = typeof cell === 'string' && cell.includes('\n')
  return hasLines ? cell.replace(/\r\n|\n\r|\r/g, '\n') : cell
}
const dateOf = (days) => new Date(Date.UTC(1899, 11, 30) + Math.round(days * 86_400_000))

t.test("LibreOffice reads PostgreSQL's values, under a header that stays in view", async (t) => {
  const workbooks = await libreOffice(...files)
  for (const [index, { name, expected }] of cases.entries()) {
    const [sheet] = workbooks[index]
    const rows = sheet.rows.map((cells, row) =>
      cells.map((cell, column) => (expected[row][column] instanceof Date ? dateOf(cell) : cell)),
    )
    sameSheet(t, rows, mapCells(expected, asLibreOfficeHas), name)
    t.strictSame([sheet.bold, sheet.frozen, sheet.filtered], [true, true, true], name)
  }
})

t.test('LibreOffice shows each type in its format, and finds the further sheet', async (t) => {
  await save('looks.xlsx', 'looks')
  await save('many.xlsx', 'many')
  const [[looks], [first, second]] = await libreOffice('looks.xlsx', 'many.xlsx')
  t.strictSame(looks.shown, [
    '1,234.50',
    '123456789012345',
    'TRUE',
    '2024-03-31',
    '2024-03-31 12:00:01',
    '08:30:00.250',
    '=1+1',
  ])
  t.equal(first.rows.length, SHEET_ROWS)
  t.ok(first.rows.every(([cell], row) => cell === (row || 'n')))
  t.strictSame(second.rows, [['n'], [SHEET_ROWS], [SHEET_ROWS + 1]])
})

t.test('a broken file does not open, and no repair makes a shorter sheet of it', async (t) => {
  const whole = await save('whole.xlsx', 'close_times')
  const failed = await save('failed.xlsx', 'widening')
  t.match(failed.toString('latin1').slice(-100), '!rowstream-error')
  const afterSheet = whole.indexOf('xl/styles.xml')
  const cuts = [100, afterSheet >> 1, afterSheet - 40, afterSheet].map((length) => {
    writeFileSync(`${cwd}/cut${length}.xlsx`, whole.subarray(0, length))
    return `cut${length}.xlsx`
  })
  const broken = ['failed.xlsx', ...cuts]

  for (const flags of [[], ['--repair']]) {
    const [[sheet], ...others] = await libreOffice(...flags, 'whole.xlsx', ...broken)
    t.equal(sheet.rows.length, 5001)
    const cells = others.flatMap((sheets) => sheets ?? []).flatMap(({ rows }) => rows.flat())
    t.strictSame(
      cells.filter((cell) => cell !== ''),
      [],
    )
  }
  await t.rejects(python('-c', READ_CELLS, 'failed.xlsx'), /BadZipFile/)
})
