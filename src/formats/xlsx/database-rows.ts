// Makes cells of PostgreSQL's DataRows.

import type { CellKind, Column } from '../../../core/rows/row-layout.js'
import { textAt, viewOf } from '../../../core/bytes/cell-writer.js'
import { POSTGRES_TEXT } from '../../../core/bytes/postgres-text.js'
import { FIRST_CELL } from '../../../core/bytes/data-row.js'
import { readSafeInt8 } from '../../../core/bytes/write-numbers.js'
import type { Cells } from './cells.js'

const LENGTH_BYTES = 4
const DAYS_FROM_1970_TO_2000 = 10_957
const MILLIS_FROM_1970_TO_2000 = DAYS_FROM_1970_TO_2000 * 86_400_000

/** Each call writes the cells of a chunk's next row. */
export type NextRow = () => void

type CellMaker = (cells: Cells, source: DataView, at: number, length: number) => void

/** `copyText` reads the four bytes before a short cell, so a text starts after them. */
const SCRATCH_AT = 4
const scratch = viewOf(Buffer.alloc(96))

/** Puts PostgreSQL's text for a binary cell in `scratch`, and gives its length. */
function spell({ kind, zone }: Column, source: DataView, at: number, length: number): number {
  const style = POSTGRES_TEXT[kind as CellKind]
  const write = (zone && style.inZone?.(zone)) ?? style.write
  return write(source, at, length, scratch, SCRATCH_AT) - SCRATCH_AT
}

const exactText: CellMaker = (cells, source, at, length) =>
  cells.exactText(textAt(scratch, SCRATCH_AT, spell(cells.column, source, at, length)))

/** Since 1970. Microseconds are cut off: rounding them could change the second, or the year. */
function readMillis(source: DataView, at: number): number {
  const micros = readSafeInt8(source, at)
  if (!Number.isNaN(micros)) return Math.floor(micros / 1000) + MILLIS_FROM_1970_TO_2000
  // Before 2000 this rounds up, but it is only reached for years before 1900, which are text.
  return Number(source.getBigInt64(at) / 1000n) + MILLIS_FROM_1970_TO_2000
}

const timestamp: CellMaker = (cells, source, at, length) => {
  const { zone } = cells.column
  const millis = readMillis(source, at)
  const offset = zone ? zone.offsetAt(Math.floor(millis / 1000)) : 0
  if (!cells.timestamp(millis + offset * 1000)) exactText(cells, source, at, length)
}

const text: CellMaker = (cells, source, at, length) => cells.textBytes(source, at, length)
const float: CellMaker = (cells, source, at, length) => cells.floatBytes(source, at, length)
const money: CellMaker = (cells, source, at, length) => cells.moneyBytes(source, at, length)
const time: CellMaker = (cells, source, at, length) => cells.time(textAt(source, at, length))

const BY_KIND: Readonly<Record<CellKind, CellMaker>> = {
  text,
  money: text,
  json: text,
  jsonb: text,
  decimal: (cells, source, at, length) => cells.decimalBytes(source, at, length),
  bool: (cells, source, at) => cells.boolean(source.getUint8(at) !== 0),
  int2: (cells, source, at) => cells.integer(source.getInt16(at)),
  int4: (cells, source, at) => cells.integer(source.getInt32(at)),
  int8(cells, source, at, length) {
    if (!cells.integer(readSafeInt8(source, at))) exactText(cells, source, at, length)
  },
  uuid: (cells, source, at, length) =>
    cells.textBytes(scratch, SCRATCH_AT, spell(cells.column, source, at, length)),
  date(cells, source, at, length) {
    const days = source.getInt32(at) + DAYS_FROM_1970_TO_2000
    if (!cells.date(days)) exactText(cells, source, at, length)
  },
  timestamp,
  timestamptz: timestamp,
}

function makerFor({ column, moneyScale }: Cells): CellMaker {
  const { kind = 'text', type } = column
  if (moneyScale !== undefined) return money
  if (kind === 'decimal' && type?.name !== 'numeric') return float
  if (kind === 'text' && type?.name === 'time') return time
  return BY_KIND[kind]
}

/** Gives a function that opens a chunk. Cells past the columns are only a row's position. */
export function databaseRows(columns: readonly Cells[]): (chunk: Buffer) => NextRow {
  const makers = columns.map(makerFor)
  return (chunk) => {
    const source = viewOf(chunk)
    let row = 0
    return () => {
      let at = row + FIRST_CELL
      for (let index = 0; index < makers.length; index++) {
        const length = source.getInt32(at)
        at += LENGTH_BYTES
        if (length < 0) continue
        makers[index](columns[index], source, at, length)
        at += length
      }
      row += 1 + source.getInt32(row + 1)
    }
  }
}
