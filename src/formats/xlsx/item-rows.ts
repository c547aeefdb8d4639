// Makes cells of an application's objects.
//
// What must stay true: a cell holds what the route's schemas wrote, and never the item's own value.
// The item is asked only whether a field was a `Date`, which its JSON no longer shows.
//
// The first items are encoded before the types of their columns are known. So a chunk holds a line
// for each item, with the JSON of each of its values, and cells are made of those.

import { isJsonNumber } from '../../../core/json/exact-number.js'
import { UnwritableValue, within } from '../../../core/json/stringify-exact.js'
import type { Column } from '../../../core/rows/row-layout.js'
import { ByteSink } from '../byte-sink.js'
import type { ItemContext, ItemEncoder } from '../format.js'
import { fieldsOf, ONLY_FIELD, unquoted } from '../item-fields.js'
import type { Cells } from './cells.js'
import type { NextRow } from './database-rows.js'

/** JSON has neither of these, not even in its strings. */
const VALUE_END = '\x1f'
const LINE_END = '\x1e'
/** Stands before the JSON of a `Date`. */
const DATE_MARK = '@'

const MOMENT =
  /^(?<day>\d{4}-\d\d-\d\d)(?:T(?<clock>\d\d:\d\d:\d\d(?:\.\d{1,3})?)\d*(?<offset>Z|[+-][\d:]+)?)?$/
const INTEGER = /^-?\d+$/
const MILLIS_PER_DAY = 86_400_000

const MOMENT_TYPES: readonly unknown[] = ['date', 'timestamp', 'timestamptz']
const FLOAT_TYPES: readonly unknown[] = ['float4', 'float8']
const NUMBER_TYPES: readonly unknown[] = ['int2', 'int4', 'int8', 'numeric', ...FLOAT_TYPES]

export class ItemLines implements ItemEncoder {
  readonly #out = new ByteSink()
  /** Where nothing else settles the columns, the first item does. */
  #names: readonly string[] | undefined
  #known: ReadonlySet<string> = new Set()

  constructor(private readonly context: ItemContext) {}

  get size(): number {
    return this.#out.size
  }

  add(item: unknown): void {
    const json = this.context.toJson(item)
    const fields = fieldsOf(json)
    const names = this.#namesFor(fields)
    const original = (json[0] === '{' ? Object(item) : { [ONLY_FIELD]: item }) as Record<
      string,
      unknown
    >
    let line = ''
    for (const name of names) {
      const value = fields.get(name) ?? 'null'
      const isDate = value[0] === '"' && original[name] instanceof Date
      line += (isDate ? DATE_MARK : '') + value + VALUE_END
    }
    this.#out.text(line + LINE_END)
  }

  take(): Buffer {
    return this.#out.take()
  }

  names(): readonly string[] | undefined {
    return this.#names
  }

  #namesFor(fields: ReadonlyMap<string, string>): readonly string[] {
    if (!this.#names) {
      this.#names = this.context.names() ?? [...fields.keys()]
      this.#known = new Set(this.#names)
    }
    for (const name of fields.keys()) {
      if (this.#known.has(name)) continue
      const problem = 'is not among the columns of the sheet, which the first item set'
      throw within(name, new UnwritableValue(problem))
    }
    return this.#names
  }
}

/** Gives a function that opens a chunk of `ItemLines`. */
export function itemRows(columns: readonly Cells[]): (chunk: Buffer) => NextRow {
  return (chunk) => {
    const lines = chunk.toString().split(LINE_END)
    let row = 0
    return () => {
      const values = lines[row++].split(VALUE_END)
      for (const [index, cells] of columns.entries()) writeValue(cells, values[index])
    }
  }
}

function writeValue(cells: Cells, json: string): void {
  if (json === 'null') return
  if (cells.column.isStated && cells.column.type?.name === 'text') {
    return cells.text(unquoted(json[0] === DATE_MARK ? json.slice(DATE_MARK.length) : json))
  }
  if (json === 'true' || json === 'false') return cells.boolean(json === 'true')
  if (json[0] === DATE_MARK) return writeMoment(cells, unquoted(json.slice(DATE_MARK.length)))
  if (json[0] === '"') return writeString(cells, unquoted(json))
  if (json[0] === '{' || json[0] === '[') return cells.text(json)
  writeNumber(cells, json)
}

/** A string is text, unless it comes from a column of the database that has another type. */
function writeString(cells: Cells, text: string): void {
  const type = cells.column.type?.name
  if (MOMENT_TYPES.includes(type)) return writeMoment(cells, text)
  if (cells.moneyScale !== undefined) return cells.money(text)
  if (type === 'time') return cells.time(text)
  if (NUMBER_TYPES.includes(type) && isJsonNumber(text)) return writeNumber(cells, text)
  cells.text(text)
}

function writeNumber(cells: Cells, digits: string): void {
  if (isFloat(cells.column, digits)) return cells.float(digits)
  const isWritten = INTEGER.test(digits) && cells.integer(Number(digits))
  if (!isWritten) cells.decimal(digits)
}

/** Without a type, a fraction that is spelled as JavaScript spells it was a double. */
function isFloat({ type }: Column, digits: string): boolean {
  if (type) return FLOAT_TYPES.includes(type.name)
  return !INTEGER.test(digits) && String(Number(digits)) === digits
}

function writeMoment(cells: Cells, text: string): void {
  const { day, clock, offset } = MOMENT.exec(text)?.groups ?? {}
  const asWritten = Date.parse(`${day}T${clock ?? '00:00:00'}Z`)
  const isDay = clock === undefined || (cells.column.type?.name === 'date' && isMidnight(asWritten))
  const isWritten = isDay
    ? cells.date(asWritten / MILLIS_PER_DAY)
    : cells.timestamp(onWallClock(asWritten, offset, cells.column))
  if (!isWritten) cells.exactText(text)
}

function isMidnight(millis: number): boolean {
  return millis % MILLIS_PER_DAY === 0
}

/** A schema may have respelled an instant in UTC, though the request named a zone. */
function onWallClock(asWritten: number, offset: string | undefined, { zone }: Column): number {
  if (!zone || offset === undefined) return asWritten
  const [hours = 0, minutes = 0, seconds = 0] = offset.slice(1).split(':').map(Number)
  const ahead = (offset[0] === '-' ? -1 : 1) * (hours * 3600 + minutes * 60 + seconds)
  const instant = asWritten - ahead * 1000
  return instant + zone.offsetAt(Math.floor(instant / 1000)) * 1000
}
