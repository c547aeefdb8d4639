// LibreOffice and openpyxl, from Debian's packages, read what Rowstream writes.
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { AWKWARD, fixture, quoted, scratchFolder } from '../support/files.js'
import { query } from '../support/http.js'
import { start } from '../support/process.js'
import { startServer } from '../support/server.js'
import {
  cellsOf,
  expectedSheet,
  loadWorkbook,
  mapCells,
  sameSheet,
  SHEET_TABLES,
  undoEscapes,
  withDates,
  withoutEmptyText,
} from '../support/sheets.js'

const SHEET_ROWS = 1_048_576
const database = await createDatabase(`${fixture('awkward.sql').replace('23000', '20001')};
  ${SHEET_TABLES};
  create view many as select generate_series(1, ${SHEET_ROWS + 1}) as n`)
const server = await startServer(database)
const cwd = scratchFolder()

async function run(program, ...args) {
  const { code, stdout, stderr } = await start(program, args, { cwd }).ended
  if (code !== 0) throw new Error(`${program} failed: ${stderr}`)
  return stdout
}
const python = async (script, ...args) =>
  JSON.parse(await run('/usr/bin/python3', '-c', script, ...args))
const convert = (to, ...files) =>
  run(
    'soffice',
    `-env:UserInstallation=file://${cwd}/profile`,
    ...['--headless', '--convert-to', to, '--outdir', 'converted', ...files],
  )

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
  const sheets = await python(READ_CELLS, ...files)
  for (const [index, { name, expected }] of cases.entries()) {
    sameSheet(t, mapCells(sheets[index].map(withDates), undoEscapes), expected, name)
  }
})

/** LibreOffice saves fifteen digits of a double, and keeps lines as paragraphs, whatever ended them. */
function asLibreOfficeSaves(cell) {
  if (typeof cell === 'number') return Number(cell.toPrecision(15))
  const hasLines = typeof cell === 'string' && cell.includes('\n')
  return hasLines ? cell.replace(/\r\n|\n\r|\r/g, '\n') : cell
}

t.test("LibreOffice reads PostgreSQL's values", async (t) => {
  await convert('xlsx', ...files)
  for (const { name, file, expected } of cases) {
    const [sheet] = (await loadWorkbook(readFileSync(`${cwd}/converted/${file}`))).worksheets
    const wanted = mapCells(withoutEmptyText(expected), asLibreOfficeSaves)
    sameSheet(t, withoutEmptyText(cellsOf(sheet)), wanted, name)
    t.ok(sheet.getCell('A1').font.bold)
    t.match(sheet.views, [{ state: 'frozen', ySplit: 1 }])
    t.match(sheet.autoFilter, new RegExp(`^A1:[A-Z]${expected.length}$`))
  }
})

t.test('rows past the end of a sheet are in the next', async (t) => {
  await save('many.xlsx', 'many')
  const everySheet = 'csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,false,false,false,-1'
  await convert(everySheet, 'many.xlsx')
  const sheet = (name) => readFileSync(`${cwd}/converted/many-${name}.csv`, 'utf8')
  const first = Array.from({ length: SHEET_ROWS - 1 }, (_, index) => index + 1)
  t.ok(sheet('Sheet1') === `n\n${first.join('\n')}\n`)
  t.equal(sheet('Sheet2'), `n\n${SHEET_ROWS}\n${SHEET_ROWS + 1}\n`)
})

// This is what LibreOffice does when its user agrees to a repair.
const REPAIR = `
import json, os, subprocess, sys, time, uno
from com.sun.star.beans import PropertyValue
pipe = f'pipe,name=rowstream{os.getpid()};urp;'
office = subprocess.Popen(['soffice', f'-env:UserInstallation=file://{os.getcwd()}/profile',
    '--headless', f'--accept={pipe}'], stdout=subprocess.DEVNULL)
local = uno.getComponentContext()
resolver = local.ServiceManager.createInstanceWithContext('com.sun.star.bridge.UnoUrlResolver', local)
while True:
    try:
        remote = resolver.resolve(f'uno:{pipe}StarOffice.ComponentContext')
        break
    except Exception:
        assert office.poll() is None
        time.sleep(0.2)
desktop = remote.ServiceManager.createInstanceWithContext('com.sun.star.frame.Desktop', remote)
options = {'Hidden': True, 'RepairPackage': True, 'FilterName': 'Calc MS Excel 2007 XML'}
def rows(file):
    try:
        document = desktop.loadComponentFromURL(f'file://{os.path.abspath(file)}', '_blank', 0,
            tuple(PropertyValue(Name=name, Value=value) for name, value in options.items()))
    except Exception:
        return 0
    if document is None:
        return 0
    cursor = document.Sheets[0].createCursor()
    cursor.gotoEndOfUsedArea(False)
    count = cursor.RangeAddress.EndRow
    document.close(True)
    return count
try:
    print(json.dumps([rows(file) for file in sys.argv[1:]]))
finally:
    desktop.terminate()
    office.wait()`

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

  await convert('ods', 'whole.xlsx', ...broken)
  const opened = (file) => existsSync(`${cwd}/converted/${file.replace('xlsx', 'ods')}`)
  t.strictSame(['whole.xlsx', ...broken].filter(opened), ['whole.xlsx'])
  t.strictSame(await python(REPAIR, 'whole.xlsx', ...broken), [5000, ...broken.map(() => 0)])
  await t.rejects(python(READ_CELLS, 'failed.xlsx'), /BadZipFile/)
})
