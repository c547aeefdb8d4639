// Holds the rows of a source to a route's schema. What must stay true: they come out as they would
// if the handler had iterated over them. They stay bytes if the rule of every column allows that,
// and become objects for the serializer otherwise.

import { RowstreamError, shown } from '../../core/errors.js'
import { isJsonNumber } from '../../core/json/exact-number.js'
import { parseExact } from '../../core/json/parse-exact.js'
import { UnwritableValue } from '../../core/json/stringify-exact.js'
import type { CellCheck, CellKind, Column, RowLayout } from '../../core/rows/row-layout.js'
import type { WriteBytes } from '../formats/json/object-bytes.js'
import {
  type FittedRows,
  type ItemSchema,
  jsonLinesFor,
  NO_SCHEMA,
} from '../formats/serialize/item-schema.js'
import { fieldColumn } from './field-column.js'
import { type ItemSerializer, SCHEMALESS } from './item-serializer.js'
import { dateOf, valueKind } from './row-schema.js'
import type { FieldRule } from './serializer-types.js'
import { UnusableSchema } from './schema-limits.js'
import { withStringCells } from './string-cells.js'

type Row = Record<string, unknown>

/** A serializer as `serialize()` takes it. Its traits are read late, since a status may change them. */
export function schemaOf(serializer: ItemSerializer): ItemSchema {
  return serializer === SCHEMALESS ? NO_SCHEMA : new SerializerSchema(serializer)
}

class SerializerSchema implements ItemSchema {
  constructor(private readonly serializer: ItemSerializer) {}

  write(item: unknown): string {
    return this.serializer.write(item)
  }

  byteWriter(): WriteBytes | undefined {
    return this.serializer.byteWriter?.()
  }

  get fields(): readonly string[] | undefined {
    return this.serializer.fields
  }

  get needsObjects(): boolean {
    return this.serializer.needsObjects === true
  }

  column(name: string, read: Column | undefined): Column {
    return fieldColumn(name, read, this.serializer.rows)
  }

  fit(layout: RowLayout): FittedRows {
    return new SchemaFit(this.serializer, layout)
  }
}

class SchemaFit implements FittedRows {
  readonly layout: RowLayout
  /** For rows that are to become objects. */
  readonly #lines: RowLayout

  constructor(
    private serializer: ItemSerializer,
    private readonly wire: RowLayout,
  ) {
    const { rows } = serializer
    this.#lines = jsonLinesFor(wire)
    this.layout = rows
      ? {
          id: `${wire.id} under ${rows.id}`,
          forColumns: (columns) => this.#layoutFor(columns),
        }
      : this.#layoutFor([])
  }

  get objectLayout(): RowLayout {
    const { rows } = this.serializer
    if (!rows) return this.#lines
    // As a number, 1.50 would lose its last digit on the way to being a string.
    const keepsDigits = (rule: FieldRule, column: Column): boolean =>
      rule.asString === true && valueKind(column) === 'numeric'
    return {
      id: `${this.#lines.id} as objects under ${rows.id}`,
      forColumns: (columns) => {
        const strings = this.#rules(columns).map((rule, index) => keepsDigits(rule, columns[index]))
        return withStringCells(this.#lines, columns, strings)
      },
    }
  }

  get fields(): readonly string[] | undefined {
    return this.serializer.suitsWire ? this.serializer.fields : undefined
  }

  /** A caller's filters would give away what a schema hides or changes inside a column. */
  expose(selects: boolean): void {
    const { suitsWire, rows } = this.serializer
    if (!suitsWire) {
      throw new UnusableSchema(
        'expose() needs a schema that shows each column whole and unchanged, or not at all',
      )
    }
    if (selects && rows) this.serializer = rows.selected()
  }

  staysBytes(columns: readonly Column[]): boolean {
    const { suitsWire, rows } = this.serializer
    if (!suitsWire || !rows) return suitsWire
    const isRead = (name: string): boolean => columns.some((column) => column.name === name)
    const canSpell = (rule: FieldRule): boolean => !rule.asString || this.wire.text !== undefined
    const suits = (rule: FieldRule, index: number): boolean =>
      rule.suitsWire && canSpell(rule) && this.#canCheck(rule, columns[index])
    return rows.needed.every(isRead) && this.#rules(columns).every(suits)
  }

  /** A check of values needs their text, which a cell that was converted to binary lacks. */
  #canCheck({ check, checksOnlyNull }: FieldRule, column: Column): boolean {
    if (!check || checksOnlyNull || valueKind(column) === 'any') return true
    const facts = { type: column.type, structured: false, isJson: false }
    return this.wire.conversion?.(facts)?.kind !== 'binary'
  }

  schemaFor(columns: readonly Column[]): ItemSchema {
    const { serializer } = this
    const changes = this.#rules(columns).flatMap((rule, index) => {
      const revive = reviver(rule, columns[index])
      return revive ? [{ name: columns[index].name, revive }] : []
    })
    if (changes.length === 0) return schemaOf(serializer)
    const write = (item: unknown): string => {
      const row = { ...(item as Row) }
      for (const { name, revive } of changes) {
        if (name in row) row[name] = revive(row[name])
      }
      return serializer.write(row)
    }
    const { fields, suitsWire, rows } = serializer
    return schemaOf({ write, fields, suitsWire, rows })
  }

  #rules(columns: readonly Column[]): FieldRule[] {
    const { rows } = this.serializer
    return rows ? columns.map((column) => rows.ruleFor(column)) : []
  }

  #layoutFor(columns: readonly Column[]): RowLayout {
    const rules = this.#rules(columns)
    const strings = rules.map((rule) => rule.asString === true)
    if (!this.staysBytes(columns)) return withStringCells(this.#lines, columns, strings)
    const layout = withStringCells(this.wire, columns, strings)
    const checks = rules.map((rule, index) => cellCheck(rule, columns[index]))
    const checksAny = checks.some(({ onNull, onText }) => onNull ?? onText)
    return checksAny ? { ...layout, checks } : layout
  }
}

function cellCheck({ check, checksOnlyNull, asString }: FieldRule, column: Column): CellCheck {
  if (!check) return { onNull: undefined, onText: undefined }
  const checkValue = (value: unknown): void => {
    try {
      check(value)
    } catch (error) {
      if (!(error instanceof UnwritableValue)) throw error
      const message = `The field ${shown(column.name)} of a row ${error.message}.`
      throw new RowstreamError('BAD_ITEM', message)
    }
  }
  const kind = valueKind(column)
  const valueOf = (cell: string, cellKind: CellKind): unknown => {
    const text = cellKind === 'json' && cell[0] === '"' ? (JSON.parse(cell) as string) : cell
    if (kind === 'boolean') return text[0] === 't'
    return asString || kind === 'string' || !isJsonNumber(text) ? text : parseExact(text)
  }
  const onText: CellCheck['onText'] = (cell, cellKind) => checkValue(valueOf(cell, cellKind))
  return {
    onNull: allowsNull(check) ? undefined : () => checkValue(null),
    onText: checksOnlyNull || kind === 'any' ? undefined : onText,
  }
}

function allowsNull(check: (value: unknown) => unknown): boolean {
  try {
    check(null)
    return true
  } catch {
    return false
  }
}

/** Turns a value as it was read into the one that the schema expects. */
function reviver(rule: FieldRule, column: Column): ((value: unknown) => unknown) | undefined {
  if (rule.asDate) {
    return eachElement((value) => (typeof value === 'string' ? dateOf(value) : value))
  }
  if (!rule.asString) return undefined
  // A plugin of Kysely's is given numbers, whatever the layout says.
  const asStrings = eachElement(String)
  if (valueKind(column) !== 'any') return asStrings
  return (value) =>
    typeof value === 'string' ? JSON.parse(value.replace(/-?\d[\d.]*/g, '"$&"')) : asStrings(value)
}

function eachElement(change: (value: unknown) => unknown): (value: unknown) => unknown {
  const changeAll = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(changeAll)
    return value === null || value === undefined ? value : change(value)
  }
  return changeAll
}
