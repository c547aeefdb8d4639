// PostgreSQL's extended query protocol, as far as Rowstream speaks it. `pg`'s own serializer cannot
// ask for binary and text columns in one result.

import { DATA_ROW, FIRST_CELL, HEADER_BYTES } from '../../core/bytes/data-row.js'

/** Before each cell or parameter value. It is -1 for NULL. */
const LENGTH_BYTES = 4

/** A result column, from a RowDescription. */
export interface ResultColumn {
  name: string
  /** The OID of its type; for a domain, of the base type. */
  type: number
  /** The OID of the table that it comes straight from, or 0. */
  table: number
  /** What the parentheses after the type's name say, or -1. Only the wire tells it. */
  modifier?: number
}

export type WireValue = string | Buffer | null

export interface WireStatement {
  sql: string
  values?: readonly WireValue[]
  /** By result column: whether to ask for it in binary. */
  binary?: readonly boolean[]
  /**
   * Whether it is worth keeping prepared, and its plan cannot depend on the caller or the moment.
   */
  reusable?: boolean
  /** Send its answer at once, without waiting for the statements after it. */
  flush?: boolean
  /** Only parse and describe the statement. */
  describeOnly?: boolean
  /** Gets the result's columns before any row. What it throws fails the round trip. */
  onFields?(fields: ResultColumn[]): void
}

/**
 * After a field's name: table (4 bytes), column number (2), type (4), size (2), modifier (4) and
 * format (2).
 */
const FIELD_TAIL_BYTES = 18
const FIELD_TYPE_AT = 6
const FIELD_MODIFIER_AT = 12

export function decodeFields(bytes: Buffer, message: number): ResultColumn[] {
  const fields: ResultColumn[] = []
  let at = message + FIRST_CELL
  for (let count = bytes.readUInt16BE(message + HEADER_BYTES); count > 0; count--) {
    const tail = bytes.indexOf(0, at) + 1
    fields.push({
      name: bytes.toString('utf8', at, tail - 1),
      table: bytes.readUInt32BE(tail),
      type: bytes.readUInt32BE(tail + FIELD_TYPE_AT),
      modifier: bytes.readInt32BE(tail + FIELD_MODIFIER_AT),
    })
    at = tail + FIELD_TAIL_BYTES
  }
  return fields
}

/** Where the message at `at` ends, or Infinity if its header is cut off at `end`. */
export function messageEnd(bytes: Buffer, at: number, end: number): number {
  return at + HEADER_BYTES > end ? Infinity : at + 1 + bytes.readUInt32BE(at + 1)
}

/** The cells of the DataRow at `message`, as views of `bytes`. */
export function decodeCells(bytes: Buffer, message: number): (Buffer | null)[] {
  const cells: (Buffer | null)[] = []
  let at = message + FIRST_CELL
  for (let count = bytes.readUInt16BE(message + HEADER_BYTES); count > 0; count--) {
    const length = bytes.readInt32BE(at)
    at += LENGTH_BYTES
    if (length < 0) {
      cells.push(null)
    } else {
      cells.push(bytes.subarray(at, at + length))
      at += length
    }
  }
  return cells
}

/** A DataRow, for rows that came by another way than the wire. */
export function encodeDataRow(cells: readonly WireValue[]): Buffer {
  const out = Buffer.allocUnsafe(
    cells.reduce((sum, cell) => sum + LENGTH_BYTES + Buffer.byteLength(cell ?? ''), FIRST_CELL),
  )
  out[0] = DATA_ROW
  out.writeInt32BE(out.length - 1, 1)
  let at = out.writeUInt16BE(cells.length, HEADER_BYTES)
  for (const cell of cells) {
    const length = cell === null ? -1 : Buffer.from(cell).copy(out, at + LENGTH_BYTES)
    at = out.writeInt32BE(length, at) + Math.max(length, 0)
  }
  return out
}
