// Reads Arrow and Parquet with other people's readers. Each value comes back in one exact spelling,
// which `expected()` has PostgreSQL give too.

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { DuckDBInstance } from '@duckdb/node-api'
import { DataType, RecordBatchReader, tableFromIPC, util } from 'apache-arrow'
import { atEnd } from './database.js'

const folder = mkdtempSync(join(tmpdir(), 'rowstream-files-'))
const duck = await (await DuckDBInstance.create(':memory:', { threads: '1' })).connect()
atEnd(() => {
  duck.closeSync()
  rmSync(folder, { recursive: true })
})
let filesSaved = 0

/** Runs DuckDB's `sql`, in which FILE stands for a file with these bytes. */
export function askDuckDb(bytes, sql) {
  const file = join(folder, `${filesSaved++}.parquet`)
  writeFileSync(file, bytes)
  return duck.runAndReadAll(sql.replace('FILE', `'${file}'`))
}

const hex = (bytes) => Buffer.from(bytes).toString('hex')
const uuid = (bytes) => hex(bytes).replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
const number = (value) => (Object.is(value, -0) ? '-0' : String(value))

function duckValue(value) {
  if (value === null) return null
  if (typeof value !== 'object') return number(value)
  if (value.items) return value.items.map(duckValue)
  if (value.bytes) return hex(value.bytes)
  if ('hugeint' in value) return String(value)
  return String(value.micros ?? value.days ?? value.value)
}

function arrowValue(data, row) {
  const { type, values, valueOffsets } = data
  if (!data.getValid(row)) return null
  if (DataType.isList(type)) {
    const length = valueOffsets[row + 1] - valueOffsets[row]
    return Array.from({ length }, (_, nth) => arrowValue(data.children[0], valueOffsets[row] + nth))
  }
  if (DataType.isUtf8(type) || DataType.isBinary(type)) {
    const bytes = Buffer.from(values.subarray(valueOffsets[row], valueOffsets[row + 1]))
    return bytes.toString(DataType.isUtf8(type) ? 'utf8' : 'hex')
  }
  if (DataType.isFixedSizeBinary(type)) return uuid(values.subarray(16 * row, 16 * row + 16))
  if (DataType.isDecimal(type)) return String(util.BN.decimal(values.slice(4 * row, 4 * row + 4)))
  if (DataType.isBool(type)) return String(util.getBool(null, row, values[row >> 3], row % 8))
  return number(values[row])
}

/** By format: gives `{ names, types, rows }`, or throws for a file that is not whole. */
export const READERS = {
  async parquet(bytes) {
    const result = await askDuckDb(bytes, 'select * from read_parquet(FILE)')
    return {
      names: result.columnNames(),
      types: result.columnTypes().map(String),
      rows: result.getRows().map((row) => row.map(duckValue)),
    }
  },
  async arrow(bytes) {
    const { schema, batches } = tableFromIPC(bytes)
    const rowsOf = ({ numRows, data }) =>
      Array.from({ length: numRows }, (_, row) => data.children.map((one) => arrowValue(one, row)))
    return {
      names: schema.fields.map(({ name }) => name),
      types: schema.fields.map(({ type }) => String(type)),
      rows: batches.flatMap(rowsOf),
    }
  },
  async feather(bytes) {
    if (!RecordBatchReader.from(bytes).isFile()) throw new Error('This is no Arrow file.')
    return READERS.arrow(bytes)
  },
}

/** The file at `path`, which must be whole. */
export async function readFile(server, path, format) {
  const response = await server.get(`${path}${path.includes('?') ? '&' : '?'}_format=${format}`)
  if (response.status !== 200 || !response.complete) {
    throw new Error(`${path} gave ${response.status}: ${response.text.slice(-400)}`)
  }
  return { ...(await READERS[format](response.bytes)), bytes: response.bytes }
}

const micros = (value) =>
  `((${value}::date - date '1970-01-01')::numeric * 86400000000 + ${timeMicros(value)})`
const timeMicros = (value) => `(extract(epoch from ${value}::time) * 1000000)::int8`

/** SQL for that spelling, by the name of a type. A decimal is its digits without the point. */
const SPELLINGS = {
  decimal: (value) => `replace(${value}::text, '.', '')::numeric`,
  float4: (value) => `${value}::float8`,
  bool: (value) => value,
  date: (value) => `${value} - date '1970-01-01'`,
  time: timeMicros,
  timestamp: micros,
  timestamptz: micros,
  bytea: (value) => `encode(${value}, 'hex')`,
  composite: (value) => `to_json(${value})`,
}

/** PostgreSQL's rows for `columns`, an object of names and types such as `date` or `int4[]`. */
export async function expected(db, columns, from) {
  const spelled = (value, type) =>
    `(${SPELLINGS[type]?.(value) ?? `case when ${value} is not null then concat(${value}) end`})::text`
  const list = Object.entries(columns).map(([name, type]) => {
    if (!type.endsWith('[]')) return spelled(name, type)
    const elements = `select ${spelled('element', type.slice(0, -2))} from unnest(${name}) as element`
    return `case when ${name} is not null then array(${elements}) end`
  })
  const { rows } = await db.pool.query({ text: `select ${list} from ${from}`, rowMode: 'array' })
  const types = Object.values(columns)
  const asFloat = (value) => {
    if (Array.isArray(value)) return value.map(asFloat)
    return value && number(Number(value))
  }
  return rows.map((row) =>
    row.map((value, index) => (types[index].startsWith('float') ? asFloat(value) : value)),
  )
}

/** The first row that differs, with its place. Comparing many thousands is slow in tap. */
export function firstDifference(rows, wanted) {
  for (let at = 0; at < Math.max(rows.length, wanted.length); at++) {
    const differs = JSON.stringify(rows[at]) !== JSON.stringify(wanted[at])
    if (differs) return { at, found: rows[at], wanted: wanted[at] }
  }
  return undefined
}

const TEXT = `(select string_agg(chr((array[1, 34, 92, 97, 233, 8364, 128512, 65533])[1 + floor(random() * 8)]), '')
  from generate_series(1, (random() ^ 6 * 300)::int + 0 * n))`
const digits = (count) =>
  `(trunc((random() - 0.5)::numeric * 2e14) * 1e24 + trunc(random()::numeric * 1e14) * 1000000007) % (10::numeric ^ (1 + floor(random() * ${count}))::int)::numeric(40)`
const DAY = "date '2000-01-01' + ((random() - 0.3) ^ 3 * 8e7)::int"
const MOMENT = `(${DAY} + random() * interval '1 day')`

/** By column: its type, a random value of it, and its spelling if the type does not say. */
const RANDOM = {
  flag: ['bool', 'random() < 0.5'],
  small: ['int2', 'floor(random() * 65536) - 32768'],
  medium: ['int4', 'floor(random() * 4294967296) - 2147483648'],
  large: ['int8', `${digits(18)} * 9`],
  single: ['float4', '(random() - 0.5) * 10 ^ (random() * 60 - 30)'],
  double: ['float8', '(random() - 0.5) * 10 ^ (random() * 600 - 300)'],
  price: ['numeric(12, 2)', `${digits(12)} * 0.01`, 'decimal'],
  count: ['numeric(18)', digits(18), 'decimal'],
  long: ['numeric(38, 9)', `${digits(38)} * 1e-9`, 'decimal'],
  free: ['numeric', `${digits(38)} * 1e-20`],
  day: ['date', DAY],
  clock: ['time', "time '00:00' + random() * interval '1 day'"],
  wall: ['timestamp', MOMENT],
  instant: ['timestamptz', MOMENT],
  token: ['uuid', 'md5(random()::text)'],
  bytes: ['bytea', "decode(left('fff7' || md5(random()::text), 2 * (random() * 18)::int), 'hex')"],
  words: ['text', `coalesce(${TEXT}, '')`],
}

/**
 * SQL for a table with a column and a list of each type, and its columns for `expected()`. The
 * first part of its rows repeats a few values, and the share of nulls changes along it.
 */
export function randomTable(name, rows, seed) {
  const columns = { id: 'int4' }
  const values = ['n as id']
  const orNull = (value) => `case when random() >= n / 300 % 3 * 0.48 then ${value} end`
  for (const [column, [type, value, spelling = type]] of Object.entries(RANDOM)) {
    const one = orNull(`(${value})::${type}`)
    const list = `array(select ${one} from generate_series(1, n % 4))`
    values.push(`(${one})::${type} as ${column}`, `(${orNull(list)})::${type}[] as ${column}_list`)
    columns[column] = spelling
    columns[`${column}_list`] = `${spelling}[]`
  }
  const repeated = Object.keys(columns).slice(1)
  const sql = `select setseed(${seed});
    create table ${name} as select ${values} from generate_series(1, ${rows}) as n;
    update ${name} as later set (${repeated}) = (${repeated.map((column) => `early.${column}`)})
      from ${name} as early where later.id between 51 and ${rows / 2} and early.id = 1 + later.id % 50;
    alter table ${name} add primary key (id)`
  return { sql, columns }
}
