// A sheet is a list of rows, the header first. A cell is null, a string, a number, a boolean, or a
// Date whose UTC fields are the time that it shows.
import ExcelJS from 'exceljs'
import { quoted } from './files.js'

const TEXT_PIECES = String.raw`array['a', 'é', '😀', ' ', '=', '+', '-', '@', '''', '"', '&', '<', ']]>', '&amp;',
  '_', '_x', '0041', '_x0041_', '_x000D_', '_x005F_', '_x1_', '_x86_', '_x0007', '007', '1e5', E'\t', E'\n', E'\r',
  E'\x01', E'\x1f', E'\x7f', U&'\FFFD', U&'\FFFE', U&'\FFFF', U&'\2028']`

/** Seeded values of each kind, and those at each edge of what a cell can hold. */
export const SHEET_TABLES = `
  select setseed(0.15);
  create function pg_temp.sometimes(value anyelement) returns anyelement language sql
    as 'select case when random() < 0.85 then value end';
  create table random_values as select n as id,
    pg_temp.sometimes((random() * 65534 - 32767)::int2) as small,
    pg_temp.sometimes(((random() - 0.5) * 10 ^ (random() * 19))::int8) as big,
    pg_temp.sometimes(round(((random() - 0.5) * 10 ^ (random() * 18))::numeric / 7, (random() * 9)::int)) as exact,
    pg_temp.sometimes((random() - 0.5) * 10 ^ (random() * 60 - 30)) as double,
    pg_temp.sometimes((random() * 1000)::float4) as single,
    pg_temp.sometimes(random() < 0.5) as flag,
    pg_temp.sometimes(md5(random()::text)::uuid) as code,
    pg_temp.sometimes(date '1850-01-01' + (random() * 90000)::int) as day,
    pg_temp.sometimes(timestamp '1850-01-01' + random() * interval '200000 days') as wall,
    pg_temp.sometimes(timestamptz '1890-01-01Z' + random() * interval '60000 days') as instant,
    pg_temp.sometimes(time '00:00' + random() * interval '24 hours') as clock,
    pg_temp.sometimes((select string_agg((${TEXT_PIECES})[1 + floor(random() * 35)], '')
      from generate_series(0, n % 6))) as words,
    null::int as nothing
    from generate_series(1, 1500) n;
  alter table random_values add primary key (id);

  create table edge_values as select id::int, big, exact, double, wall::date as day, wall,
    wall at time zone 'UTC' as instant, clock, words
    from unnest(
      '{999999999999999, -999999999999999, 1000000000000000, 9223372036854775807, 100000000000}'::int8[],
      '{999999999999999, 1000000000000000, 0.123456789012345, 0.1234567890123456, 12.500000000000000000,
        1e-40, 1e-400, 1e400, 0.00, -0.000000000000001, NaN}'::numeric[],
      '{0.30000000000000004, 5e-324, 1.7976931348623157e308, 1e300, 1e-300, 1e17, NaN, Infinity}'::float8[],
      '{1899-12-31, 1900-01-01, 1900-02-28 23:59:59.999999, 1900-03-01, 1969-12-31 23:59:59.999999,
        1999-12-31 23:59:59.9995, 9999-12-31 23:59:59, 10000-01-01, 294276-12-30, 0001-01-01 BC, infinity,
        -infinity}'::timestamp[],
      '{00:00, 23:59:59.999999, 24:00, 00:00:00.001}'::time[],
      array[repeat('é', 32767), repeat('😀', 16383), ' lead', 'trail ', '=SUM(A1:A2)', 'TRUE', '#N/A', '2024-01-01']
    ) with ordinality as given (big, exact, double, wall, clock, words, id);
  alter table edge_values add primary key (id)`

/** SQL for whether a cell can hold a value of the type, and for the JSON of that cell. */
function nativeCell(type, value, zone, mayRound) {
  const moment = (wall) => [
    `${wall} >= '1900-03-01' and ${wall} < '10000-01-01'`,
    `json_build_object('at', to_char(${wall}, 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'))`,
  ]
  const digits = `ltrim(translate(trim_scale(abs(${value}::numeric))::text, '.', ''), '0')`
  const inRange = `(${value} = 0 or abs(${value}) between 1e-307 and 9e307)`
  if (type === 'numeric' && mayRound) {
    const allDigits = `length(ltrim(translate(abs(${value})::text, '.', ''), '0'))`
    const rounded = `round(${value}, scale(${value}) - greatest(${allDigits} - 15, 0))`
    const keepsDecimals = `(abs(${value}) < 1e11 or ${rounded} = trunc(${value}, 4))`
    return [`${inRange} and ${keepsDecimals}`, `to_json(${rounded})`]
  }
  if (type === 'money' && mayRound) {
    return [`abs(${value}::numeric) < 1e13`, `to_json(${value}::numeric)`]
  }
  if (/^(int\d|numeric)$/.test(type))
    return [`length(${digits}) <= 15 and ${inRange}`, `to_json(${value})`]
  if (/^float\d$/.test(type)) return [inRange, `to_json(${value})`]
  if (type === 'bool') return ['true', `to_json(${value})`]
  if (type === 'date' || type === 'timestamp') return moment(`${value}::timestamp`)
  if (type === 'timestamptz') return moment(`(${value} at time zone '${zone}')`)
  if (type === 'time') {
    return [`${value} < '24:00'`, moment(`(date '1899-12-30' + ${value})`)[1]]
  }
  return ['false', 'null::json']
}

/** The sheet of a query, as PostgreSQL works it out. */
export async function expectedSheet({ pool }, sql, zone = 'UTC', numbers = 'native') {
  const client = await pool.connect()
  try {
    await client.query(`begin; set local timezone = '${zone}'`)
    const { fields } = await client.query(`select * from (${sql}) as given limit 0`)
    const types = await client.query('select oid, typname from pg_type')
    const cells = fields.map(({ name, dataTypeID, dataTypeModifier }) => {
      const value = `given.${quoted(name)}`
      const { typname } = types.rows.find(({ oid }) => oid === dataTypeID)
      const mayRound = numbers === 'native' && dataTypeModifier < 0
      const [fits, native] = nativeCell(typname, value, zone, mayRound)
      return `case when num_nulls(${value}) = 1 then null when ${fits} then ${native} else to_json(concat(${value})) end`
    })
    const text = `select ${cells.join(', ')} from (${sql}) as given`
    const { rows } = await client.query({ text, rowMode: 'array' })
    return [fields.map(({ name }) => name), ...rows.map(withDates)]
  } finally {
    await client.query('rollback')
    client.release()
  }
}

export const withDates = (row) =>
  row.map((cell) => (typeof cell?.at === 'string' ? new Date(cell.at) : cell))

export const mapCells = (sheet, change) => sheet.map((row) => row.map(change))

/** Excel and LibreOffice undo these. Libraries leave them in a cell's own text. */
export const undoEscapes = (cell) =>
  typeof cell === 'string'
    ? cell.replace(/_x([\dA-F]{4})_/g, (_, code) => String.fromCharCode(parseInt(code, 16)))
    : cell

export const loadWorkbook = (bytes) => new ExcelJS.Workbook().xlsx.load(bytes)

function cellsOf(worksheet) {
  const width = worksheet.getRow(1).cellCount
  return worksheet.getRows(1, worksheet.rowCount)?.map((row) => {
    const { values } = row
    return Array.from({ length: width }, (_, index) => values[index + 1] ?? null)
  })
}

/** The sheets of a file, as exceljs reads them. */
export async function readSheets(bytes) {
  const { worksheets } = await loadWorkbook(bytes)
  return worksheets.map((worksheet) => mapCells(cellsOf(worksheet) ?? [], undoEscapes))
}

/** The only sheet of a response that must be whole. */
export async function sheetOf({ status, complete, bytes, text }) {
  if (status !== 200 || !complete) throw new Error(`Got ${status}: ${text.slice(-400)}`)
  const [sheet, ...others] = await readSheets(bytes)
  if (others.length > 0) throw new Error('There are several sheets.')
  return sheet
}

/** For a reader that does not tell empty text from no cell. */
export const withoutEmptyText = (sheet) => mapCells(sheet, (cell) => (cell === '' ? null : cell))

/** Shows only the first rows that differ, as a whole sheet's difference takes long to print. */
export function sameSheet(t, actual, expected, message) {
  t.equal(actual.length, expected.length, message)
  const differences = expected.flatMap((row, index) => {
    const [wanted, found] = [row, actual[index]].map((cells) =>
      JSON.stringify(cells?.map((cell) => (cell instanceof Date ? { at: cell } : cell))),
    )
    return wanted === found ? [] : [{ wanted, found }]
  })
  t.strictSame(differences.slice(0, 3), [], message)
}
