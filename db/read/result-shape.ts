import { type ColumnType, describeTyped, hasComparisons, isJson } from '../catalog/column-types.js'
import { RowstreamError } from '../../core/errors.js'
import type { Link } from '../connection/link.js'
import { rendered } from '../sql/time-zone.js'
import { viewOf } from '../wire/cell-writer.js'
import { cellText, type Codec, CODECS, DECIMAL, JSON_TEXT, TEXT } from '../wire/codecs.js'
import { decodeCells } from '../wire/messages.js'
import type { RowLayout, RowShape } from '../wire/row-encoder.js'
import { type KeyTerm, type Position, positionForAnyZone, positionFrom } from './position.js'
import type { Selection } from '../sql/selection.js'

/** One item of the select list. */
interface Cell {
  sql: string
  codec: Codec
  /** The type that PostgreSQL must report for it, if the codec depends on that. */
  oid?: number
}

/** How a selection's rows cross the wire. */
export class ResultShape {
  /** The output columns, then the text of each key term that cannot be read back from one of them. */
  readonly cells: readonly Cell[]
  readonly selectList: string
  /** By key term: the cell that holds its value. */
  readonly keyCells: readonly number[]
  readonly names: readonly string[]
  readonly terms: readonly KeyTerm[]
  /** The output names of the key terms, if a client can resume by them. */
  readonly key: readonly string[] | undefined
  readonly #whyNotResumable: string | undefined

  /** `types` are those of the columns, then those of the order's terms. Without a layout, rows are to become objects. */
  constructor(
    { columns, order, unique, positionPrefix }: Selection,
    readonly types: readonly ColumnType[],
    layout: RowLayout | undefined,
    textOnly: boolean,
  ) {
    this.names = columns.map((column) => column.name)
    this.terms = order.map((term, index) => ({ type: types[columns.length + index], ...term }))
    const cells = columns.map(({ sql }, index) => cellFor(sql, types[index], layout, textOnly))
    this.keyCells = (unique ? order : []).map(({ sql }) => {
      const index = positionPrefix === undefined ? cells.findIndex((cell) => cell.sql === sql) : -1
      return index >= 0 ? index : cells.push({ sql: textOf(sql), codec: TEXT }) - 1
    })
    this.cells = cells
    this.selectList = cells.map(({ sql }, index) => `${sql} as c${index}`).join(', ')

    const key = order.map(({ sql }) => columns.find((column) => column.sql === sql)?.name)
    if (positionPrefix !== undefined) this.key = order.map(({ sql }) => sql)
    else if (!unique) this.#whyNotResumable = 'its rows have no unique key'
    else if (key.includes(undefined))
      this.#whyNotResumable = 'the output lacks a column of its order or key'
    else if (this.terms.some(({ type }) => isJson(type)))
      this.#whyNotResumable = "in output, a JSON column's null looks like SQL's"
    else if (!this.terms.every(({ type }) => hasComparisons(type)))
      this.#whyNotResumable = 'it is ordered by a type that cannot be compared to a given value'
    else this.key = key as string[]
  }

  static async of(
    link: Link,
    selection: Selection,
    layout: RowLayout | undefined,
    signal?: AbortSignal,
  ): Promise<ResultShape> {
    const { columns, order, from, parameters, blame } = selection
    const list = [...columns, ...order].map(({ sql }, index) => `${sql} as c${index}`).join(', ')
    // Only a foreign link uses the values, and its selections have no `where` of their own.
    const fields = await describeTyped(
      link,
      { sql: `select ${list} from ${from}`, values: parameters.values, blame },
      signal,
    )
    return new ResultShape(
      selection,
      fields.map((field) => field.type),
      layout,
      link.kind === 'foreign',
    )
  }

  forEncoder(numbered: boolean): RowShape {
    return {
      names: this.names,
      codecs: this.cells.map((cell) => cell.codec),
      position: this.key ? this.keyCells : [],
      numbered,
    }
  }

  /** Where a selection's `after` points. */
  async start(link: Link, after: unknown, signal?: AbortSignal): Promise<Position | undefined> {
    if (after === undefined) return undefined
    if (this.key)
      return positionForAnyZone(link, positionFrom(after, this.key, this.terms), this.terms, signal)
    throw new RowstreamError(
      'NOT_RESUMABLE',
      `_after cannot be used on this stream: ${this.#whyNotResumable}.`,
    )
  }

  /** The position of the DataRow at the start of `row`. */
  positionOf(row: Buffer): Position {
    const values = decodeCells(row, 0)
    return this.keyCells.map((index) => {
      const value = values[index]
      return value && cellText(this.cells[index].codec, viewOf(value), 0, value.length)
    })
  }
}

/** The text of any value, from its type's own output function; a cast to `text` may trim or add to that. */
export function textOf(sql: string): string {
  return `case when ${sql} is distinct from null then concat(${sql}) end`
}

/** For a cell that comes as text though its type has `codec`. */
function codecForText(type: ColumnType, codec: Codec): Codec {
  if (codec.textual) return codec
  return type.category === 'N' ? DECIMAL : TEXT
}

function cellFor(
  sql: string,
  type: ColumnType,
  layout: RowLayout | undefined,
  textOnly: boolean,
): Cell {
  const codec = CODECS.get(type.oid) ?? TEXT
  const asJson = (convert: (value: string) => string): Cell => ({
    sql: rendered(sql, type, convert),
    codec: JSON_TEXT,
  })
  if (layout?.notation === 'json') {
    if (layout.omitNulls && (type.structured || isJson(type)))
      return asJson((value) => `json_strip_nulls(to_json(${value}))::text`)
    if (textOnly) return asJson((value) => `to_json(${value})::text`)
    if (type.structured) return asJson((value) => `to_json(${value})`)
  }
  // In binary, an instant has no zone.
  const textHasZone = type.zoned && !codec.binary
  if (textOnly || textHasZone)
    return { sql: rendered(sql, type, textOf), codec: codecForText(type, codec) }
  return { sql, codec: layout || type.zoned ? codec : TEXT, oid: type.oid }
}
