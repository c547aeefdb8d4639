import { RowstreamError } from '../../core/errors.js'
import { POSITION_LABEL } from '../../core/query/pairs.js'
import type { Column, RowLayout } from '../../core/rows/row-layout.js'
import { type ColumnType, hasComparisons, isJson } from '../catalog/column-types.js'
import type { Executor } from '../connection/executor.js'
import { type OrderTerm, type Selection, textOf } from '../sql/selection.js'
import { rendered } from '../sql/time-zone.js'
import { READ_IN_BINARY } from '../wire/cell-readers.js'
import { viewOf } from '../../core/bytes/cell-writer.js'
import { asText, cellText, type Codec, CODECS, OPAQUE, TEXT } from '../wire/codecs.js'
import { decodeCells } from '../wire/messages.js'
import type { RowShape } from '../wire/encoder-types.js'
import { callersPosition } from './callers-position.js'
import type { Position } from './position.js'
import type { Read } from './read-options.js'

/** One item of the select list. */
interface Cell {
  sql: string
  codec: Codec
  /** The type that PostgreSQL must report for it, if the codec depends on that. */
  oid?: number
}

/** How a selection's rows cross the wire. */
export class ResultShape {
  /**
   * The output columns, then the text of each key term that cannot be read back from one of them.
   */
  readonly cells: readonly Cell[]
  readonly selectList: string
  readonly columns: readonly Column[]
  readonly names: readonly string[]
  /** The output names of the key terms, if a client can resume by them. */
  readonly key: readonly string[] | undefined
  /** By key term: the cell that holds its value. */
  readonly #keyCells: readonly number[]
  readonly #terms: readonly OrderTerm[]
  readonly #whyNotResumable: string | undefined

  /** Without a layout, rows are to become objects. */
  constructor({ selection, options }: Read, layout: RowLayout | undefined, executor: Executor) {
    const { columns, order, unique } = selection
    const cells = columns.map(({ sql, type }) => cellFor(sql, type, layout, executor))
    this.#keyCells = (unique ? order : []).map(({ sql }) => {
      // A live position is all text, whatever the output shows.
      const inOutput = options.liveBatch
        ? -1
        : cells.findIndex((cell) => cell.sql === sql && cell.codec !== OPAQUE)
      if (inOutput >= 0) return inOutput
      cells.push({ sql: textOf(sql), codec: TEXT })
      return cells.length - 1
    })
    this.cells = cells
    this.selectList = cells.map(({ sql }, index) => `${sql} as c${index}`).join(', ')
    this.columns = columns.map(({ name, type }, index) => ({
      name,
      type,
      kind: cells[index].codec === OPAQUE ? undefined : cells[index].codec.kind,
    }))
    this.names = columns.map((column) => column.name)
    this.#terms = order
    if (options.liveBatch) {
      this.key = order.map(({ sql }) => sql)
    } else {
      this.#whyNotResumable = whyNotResumable(selection)
      this.key = this.#whyNotResumable ? undefined : (outputNamesOfOrder(selection) as string[])
    }
  }

  forEncoder(numbered: boolean): RowShape {
    return {
      names: this.names,
      codecs: this.cells.map((cell) => cell.codec),
      position: this.key ? this.#keyCells : [],
      numbered,
    }
  }

  /** Where a caller's `after` points. */
  async positionAfter(
    executor: Executor,
    after: unknown,
    signal?: AbortSignal,
  ): Promise<Position | undefined> {
    if (after === undefined) return undefined
    if (this.key) {
      return callersPosition(executor, after, { names: this.key, terms: this.#terms }, signal)
    }
    throw new RowstreamError(
      'NOT_RESUMABLE',
      `${POSITION_LABEL} cannot be used on this stream: ${this.#whyNotResumable}.`,
    )
  }

  /** The position of the DataRow at the start of `row`. */
  positionOf(row: Buffer): Position {
    const values = decodeCells(row, 0)
    return this.#keyCells.map((index) => {
      const value = values[index]
      return value && cellText(this.cells[index].codec, viewOf(value), 0, value.length)
    })
  }
}

function outputNamesOfOrder({ columns, order }: Selection): (string | undefined)[] {
  return order.map(({ sql }) => columns.find((column) => column.sql === sql)?.name)
}

function whyNotResumable(selection: Selection): string | undefined {
  const types = selection.order.map(({ type }) => type)
  if (selection.anyOrder) return 'its rows come in any order'
  if (!selection.unique) return 'its rows have no unique key, or no order that stays the same'
  if (outputNamesOfOrder(selection).includes(undefined)) {
    return 'the output lacks a column of its order or key'
  }
  if (types.some(isJson)) return "in output, a JSON column's null looks like SQL's"
  if (!types.every(hasComparisons)) {
    return 'it is ordered by a type that cannot be compared to a given value'
  }
  return undefined
}

function cellFor(
  sql: string,
  type: ColumnType,
  layout: RowLayout | undefined,
  { speaksWire, zone }: Executor,
): Cell {
  const facts = { type, structured: type.structured, isJson: isJson(type) }
  const conversion = layout?.conversion?.(facts)
  if (conversion?.kind === 'binary') {
    const converted = conversion.sql(sql)
    return { sql: converted, codec: OPAQUE, oid: converted === sql ? type.oid : undefined }
  }
  if (conversion) {
    return { sql: rendered(sql, type, conversion.sql, zone), codec: asText(conversion.kind) }
  }

  const own = CODECS.get(type.oid) ?? TEXT
  const codec = layout || READ_IN_BINARY.includes(own.kind) ? own : TEXT
  // A cell of type text is the same in both forms. In binary, an instant has no zone.
  const needsText = !codec.binary && (!speaksWire || type.zoned)
  if (needsText) return { sql: rendered(sql, type, textOf, zone), codec }
  return { sql, codec, oid: type.oid }
}
