import { members, skipSpace } from '../../core/json/scan.js'
import { type Table, type TableColumn, TRACKING_COLUMN } from '../catalog/tables.js'
import { shown } from '../../core/errors.js'
import type { Conventions } from './conventions.js'
import type { Growth } from './long-text.js'
import { matchName } from './match-name.js'
import { BadValue, type Cell, type UploadBatch } from './upload.js'
import type { ValueType } from './value-types.js'
import { isJsonType, jsonReader, type Meanings, textReader, type ValueReader } from './values.js'

/** A record's values by the table's columns. A column that the record lacks is `undefined`. */
export type Values = (Cell | undefined)[]

interface Target {
  column: TableColumn
  index: number
  fromText: ValueReader
  fromJson: ValueReader
  /** What JSON's `null` stands for. */
  jsonNull: Cell
  /** Whether PostgreSQL makes the value itself. An export has it, and an import leaves it out. */
  computed: boolean
}

/** The fields of some JSON records, and a pattern that gives their values if all are scalars. */
interface Shape {
  targets: Target[]
  pattern: RegExp
}

const PLAIN_STRING = String.raw`"[^"\\\x00-\x1f]*"`
const NUMBER = String.raw`-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?`
const SCALAR = `(${PLAIN_STRING}|${NUMBER}|true|false|null)`
const SPACE = '[ \\t\\r\\n]*'
const SPECIAL_IN_PATTERN = /[\\^$.*+?()[\]{}|]/g
const MATCHES_NOTHING = /(?!)/y
const MAX_SHAPES = 64
/** PostgreSQL's categories of numbers, dates, booleans and intervals, where '' is no value. */
const NEVER_BLANK = 'NDBT'

/** Reads records into the values of a table's columns. */
export class RecordReader {
  readonly #targets = new Map<string, Target>()
  readonly #shapes = new Map<string, Shape>()
  private readonly conventions: Conventions
  readonly #growth: Growth
  #shape: Shape | undefined
  #header: Target[] | undefined

  constructor(
    private readonly table: Table,
    types: Map<string, ValueType>,
    meanings: Meanings,
  ) {
    this.conventions = meanings.conventions
    this.#growth = meanings.growth
    table.columns.forEach((column, index) => {
      const type = types.get(column.name) as ValueType
      const jsonNull = isJsonType(type) && !column.nullable ? 'null' : null
      const computed = column.generated || column.name === TRACKING_COLUMN
      this.#targets.set(column.name, {
        column,
        index,
        fromText: textReader(type, meanings),
        fromJson: jsonReader(type, meanings),
        jsonNull,
        computed,
      })
    })
  }

  /** `before` is the number of records in earlier batches. */
  read(batch: UploadBatch, before: number): Values[] {
    const { place } = this.conventions
    if (batch.notation === 'csv') {
      this.conventions.delimiter = batch.header.length > 1 ? batch.delimiter : undefined
    }
    try {
      return batch.lines.map((line, index) => {
        place.line = line
        place.record = before + index + 1
        place.field = undefined
        this.#growth.characters = 0
        return batch.notation === 'json'
          ? this.#fromJson(batch.texts[index])
          : this.#fromCsv(batch.header, batch.rows[index])
      })
    } catch (error) {
      if (!(error instanceof BadValue)) throw error
      throw (place.field === undefined ? error : error.in(place.field)).at({
        ...place,
        field: undefined,
      })
    }
  }

  #fromCsv(header: readonly string[], cells: Cell[]): Values {
    this.#header ??= header.map((name) => this.#target(name))
    const targets = this.#header
    const values: Values = new Array(this.#targets.size)
    for (let nth = 0; nth < targets.length; nth++) {
      const { column, index, fromText, computed } = targets[nth]
      const cell = cells[nth]
      if (computed) continue
      this.conventions.place.field = column.name
      // Some programs quote every cell, also an empty number.
      if (cell === null || (NEVER_BLANK.includes(column.type.category) && cell.trim() === '')) {
        const takesDefault = !column.nullable && column.hasDefault
        values[index] = takesDefault ? undefined : null
        continue
      }
      if (cell.includes('\0')) throw new BadValue('PostgreSQL cannot store a NUL character')
      values[index] = fromText(cell)
    }
    return values
  }

  /**
   * Most records have the fields of the one before, which a pattern takes apart several times
   * faster than a parser.
   */
  #fromJson(text: string): Values {
    const tokens = this.#shape?.pattern.exec(text) ?? this.#parse(text)
    const { targets } = this.#shape as Shape
    const values: Values = new Array(this.#targets.size)
    for (let nth = 0; nth < targets.length; nth++) {
      const { column, index, fromJson, jsonNull, computed } = targets[nth]
      const token = tokens[nth + 1]
      this.conventions.place.field = column.name
      if (!computed) values[index] = token === 'null' ? jsonNull : fromJson(token)
    }
    return values
  }

  /**
   * Gives the record and then its values, as a pattern would, and makes its shape the current one.
   */
  #parse(text: string): string[] {
    parseRecord(text, JSON.parse)
    if (text[skipSpace(text, 0)] !== '{') {
      throw new BadValue(`a record must be a JSON object, not ${shown(text.trim())}`)
    }
    const entries = [...members(text)] as [string, string][]
    const names = entries.map(([name]) => name)
    const key = JSON.stringify(names)
    this.#shape = this.#shapes.get(key) ?? this.#newShape(key, names)
    return [text, ...entries.map(([, value]) => value)]
  }

  #newShape(key: string, names: string[]): Shape {
    const targets = names.map((name) => this.#target(name))
    const repeated = targets.findIndex((target, index) => targets.indexOf(target) < index)
    if (repeated >= 0) throw new BadValue('the record has this field twice').in(names[repeated])
    if (this.#shapes.size >= MAX_SHAPES) return { targets, pattern: MATCHES_NOTHING }
    const fields = names.map((name) => {
      const literal = JSON.stringify(name).replace(SPECIAL_IN_PATTERN, '\\$&')
      return `${SPACE}${literal}${SPACE}:${SPACE}${SCALAR}${SPACE}`
    })
    const shape = { targets, pattern: new RegExp(`^${SPACE}\\{${fields.join(',')}\\}${SPACE}$`) }
    this.#shapes.set(key, shape)
    return shape
  }

  #target(name: string): Target {
    const target = this.#targets.get(matchName(name, [...this.#targets.keys()]) ?? name)
    if (target) return target
    const problem = `${shown(this.table.name)} has no such column`
    const hint = 'To leave it out, list the fields to take, as in columns=id,name.'
    throw new BadValue(problem, 'UNKNOWN_COLUMN', hint).in(name)
  }
}

/** `parse(text)`, with a syntax error as a `BadValue`. */
export function parseRecord<T>(text: string, parse: (text: string) => T): T {
  try {
    return parse(text)
  } catch (error) {
    if (text.includes('!rowstream-error')) {
      throw new BadValue('the export that made this file broke off here')
    }
    throw new BadValue(`this is not valid JSON (${(error as Error).message})`)
  }
}
