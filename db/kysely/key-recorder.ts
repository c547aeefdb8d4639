// Notes the exact keys of the rows that a handler iterates over. A driver may round numbers and
// times, so for those PostgreSQL's own JSON is read beside the row.

import { stringifyExact } from '../../core/json/stringify-exact.js'
import {
  type KeyTerm,
  keyTerm,
  type NotedKey,
  type SourceKeys,
} from '../../core/rows/source-keys.js'
import { type ColumnType, TEXT } from '../catalog/column-types.js'
import type { Read } from '../read/read-options.js'
import type { OrderTerm, OutputColumn } from '../sql/selection.js'
import type { Row } from '../wire/row-decoder.js'
import { unusedName } from './kysely-source.js'

/** In `pg_type`: numbers, dates and times, intervals, and arrays. */
const ROUNDED_CATEGORIES = ['N', 'D', 'T', 'A']
const SMALL_INTEGERS = ['int2', 'int4']
/** The only style that `pg` parses rightly. */
const POSTGRES_INTERVAL = /^"([+-]?\d+ (year|mon|day)s? ?)*([+-]?\d+:[\d:.]+)?"$/

/** Where one term of the key is in a driver's row. */
interface KeyField {
  name: string
  type: ColumnType
  /** The added field that has its JSON. */
  exact?: string
}

export class KeyRecorder {
  #fields: KeyField[] = []

  constructor(private readonly keys: SourceKeys) {}

  /** The read, with the columns that `record` needs. */
  prepare(read: Read): Read {
    const { selection } = read
    const shown = selection.order.map((term) =>
      selection.columns.find(({ sql }) => sql === term.sql),
    )
    // Such a read refuses any position.
    if (!selection.unique || shown.includes(undefined)) return read
    const columns = [...selection.columns]
    this.#fields = (shown as OutputColumn[]).map(({ name, sqlName = name, sql, type }) => {
      if (!mayBeRounded(type)) return { name: sqlName, type }
      const exact = unusedName(columns.map((column) => column.sqlName ?? column.name))
      columns.push({ name: exact, sql: jsonSql(sql, type), type: TEXT, nullable: true })
      return { name: sqlName, type, exact }
    })
    this.keys.terms = selection.order.map(termOf)
    return { ...read, selection: { ...selection, columns } }
  }

  /** Takes the added fields off the rows. */
  record(rows: readonly Row[]): void {
    const fields = this.#fields
    if (fields.length === 0) return
    this.keys.add(rows.map((row) => keyOf(row, fields)))
    // An object stays fast only if it loses the property that it got last.
    for (const { exact } of fields.toReversed()) {
      if (exact) for (const row of rows) delete row[exact]
    }
  }
}

function mayBeRounded({ category, name }: ColumnType): boolean {
  return ROUNDED_CATEGORIES.includes(category) && !SMALL_INTEGERS.includes(name)
}

/** Another dialect's session may round floats in any text. No value that is sent matches `{}`. */
function jsonSql(sql: string, type: ColumnType): string {
  const json = `to_json(${sql})::text`
  if (!/^_?float/.test(type.name)) return json
  return `case when (${sql})::text::${type.sql} <> (${sql}) then '{}' else ${json} end`
}

function keyOf(row: Row, fields: readonly KeyField[]): NotedKey {
  if (fields.length === 1) {
    const [{ name, type, exact }] = fields
    const value = row[name]
    const isExact = exact === undefined || (type.name === 'int8' && value === row[exact])
    const isPlain = typeof value === 'string' || Number.isSafeInteger(value)
    if (isExact && isPlain) return value as string | number
  }
  return fields.map((field) => exactJson(row, field))
}

function exactJson(row: Row, { name, type, exact }: KeyField): string {
  const value = row[name]
  const json = exact && ((row[exact] as string | null) ?? 'null')
  const isUnparsedArray = type.category === 'A' && typeof value === 'string'
  const isParsedInterval = type.name === 'interval' && POSTGRES_INTERVAL.test(json as string)
  return json === undefined || isUnparsedArray || isParsedInterval ? stringifyExact(value) : json
}

/** A handler may send a code of its own for a number, or a last item that has no key. */
function termOf({ type, nullable }: OrderTerm): KeyTerm {
  const isNumber = type.category === 'N' && type.name !== 'money'
  const isWord = (json: string): boolean => /^"(?!nan|inf)[^\s\d.+-]/i.test(json)
  const { isMoment, refuses } = keyTerm(type)
  return {
    isMoment,
    refuses: (json) => (json === 'null' ? !nullable : refuses(json) || (isNumber && isWord(json))),
  }
}
