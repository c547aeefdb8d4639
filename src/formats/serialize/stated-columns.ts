// The option `columns`: what an application says about the columns of a download.

import { RowstreamError, shown } from '../../../core/errors.js'
import { checkOptions, rule, type Rules } from '../../../core/options.js'
import type { Column } from '../../../core/rows/row-layout.js'

/** By their names in SQL: the name and the OID in `pg_type`. */
const TYPES = {
  text: { name: 'text', oid: 25 },
  boolean: { name: 'bool', oid: 16 },
  integer: { name: 'int4', oid: 23 },
  bigint: { name: 'int8', oid: 20 },
  numeric: { name: 'numeric', oid: 1700 },
  'double precision': { name: 'float8', oid: 701 },
  date: { name: 'date', oid: 1082 },
  time: { name: 'time', oid: 1083 },
  timestamp: { name: 'timestamp', oid: 1114 },
  timestamptz: { name: 'timestamptz', oid: 1184 },
  uuid: { name: 'uuid', oid: 2950 },
  json: { name: 'json', oid: 114 },
}
const DECIMAL = /^numeric\((?<precision>[1-9]\d?), ?(?<scale>\d\d?)\)$/

export interface StatedColumn {
  /** Its heading in CSV and xlsx. */
  title?: string | undefined
  /** The PostgreSQL type that it is to be written as, in xlsx, Parquet and Arrow. */
  type?: keyof typeof TYPES | `numeric(${number},${number})` | undefined
}

/** By the names of the fields. */
export type StatedColumns = Readonly<Record<string, StatedColumn | undefined>>

const COLUMN_RULES: Rules<StatedColumn> = {
  title: rule('a text that is not empty', (title) => typeof title === 'string' && title !== ''),
  type: rule(
    `numeric(P,S) or one of ${Object.keys(TYPES).join(', ')}`,
    (type) => Object.hasOwn(TYPES, String(type)) || DECIMAL.test(String(type)),
  ),
}

/** A rule for `checkOptions`. What it gives has no prototype, so any field can be looked up in it. */
export function checkColumns(given: unknown, owner: string): StatedColumns {
  const columns: Record<string, StatedColumn> = Object.create(null)
  for (const [name, column] of Object.entries(checkOptions(given as StatedColumns, {}, owner))) {
    if (column === undefined) continue
    const where = `column ${shown(name)} in the ${owner}`
    columns[name] = checkOptions(column, COLUMN_RULES, where)
    const unknown = Object.keys(column).find((option) => !(option in COLUMN_RULES))
    if (unknown) throw new TypeError(`The ${where} takes title and type, and not ${unknown}.`)
  }
  return columns
}

export function statesTypes(stated: StatedColumns = {}): boolean {
  return Object.values(stated).some((column) => column?.type !== undefined)
}

/** Nothing if no type is stated for the field. */
export function statedColumn(name: string, stated: StatedColumns | undefined): Column | undefined {
  const type = stated?.[name]?.type
  if (type === undefined) return undefined
  const { precision, scale } = DECIMAL.exec(type)?.groups ?? {}
  if (!precision) return { name, type: TYPES[type as keyof typeof TYPES], isStated: true }
  const digits = { precision: Number(precision), scale: Number(scale) }
  return { name, type: TYPES.numeric, digits, isStated: true }
}

/** Names the columns by their titles, and so the key, which a reader looks up among the headings. */
export function withTitles<Table extends { columns: readonly Column[]; key?: readonly string[] }>(
  table: Table,
  stated: StatedColumns,
): Table {
  const titleOf = (name: string): string => stated[name]?.title ?? name
  const columns = table.columns.map((column) => ({ ...column, name: titleOf(column.name) }))
  const titles = columns.map(({ name }) => name)
  const repeated = titles.find((title, index) => titles.indexOf(title) < index)
  if (repeated === undefined) return { ...table, columns, key: table.key?.map(titleOf) }
  throw new RowstreamError('BAD_ITEM', `Two columns have the title ${shown(repeated)}.`)
}
