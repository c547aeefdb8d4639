import type { PreparedStatements } from './prepared.js'

// PostgreSQL's extended query protocol, as far as Rowstream speaks it. `pg`'s own serializer cannot ask for binary and
// text columns in one result.

/** A type byte and a 32-bit length that counts itself. */
export const HEADER_BYTES = 5
/** Where the first cell of a DataRow starts: after the header and a 16-bit count. */
export const FIRST_CELL = HEADER_BYTES + 2
export const DATA_ROW = 0x44

/** A result column, from a RowDescription. */
export interface ResultColumn {
  name: string
  /** The OID of its type; for a domain, of the base type. */
  type: number
  /** The OID of the table that it comes straight from, or 0. */
  table: number
}

export type WireValue = string | Buffer | null

export interface WireStatement {
  sql: string
  values?: readonly WireValue[]
  /** By result column: whether to ask for it in binary. */
  binary?: readonly boolean[]
  /** Whether it is worth keeping prepared, and its plan cannot depend on the caller or the moment. */
  reusable?: boolean
  /** Send its answer at once, without waiting for the statements after it. */
  flush?: boolean
  /** Only parse and describe the statement. */
  describeOnly?: boolean
  /** Gets the result's columns before any row. What it throws fails the exchange. */
  onFields?(fields: ResultColumn[]): void
}

const BYTES_PER_CODE_UNIT = 3
const FRAMING_BYTES = 128

/** The statements as one pipeline, which PostgreSQL runs as one transaction unless they say otherwise. */
export function encodePipeline(
  statements: readonly WireStatement[],
  prepared?: PreparedStatements,
): Buffer {
  let room = HEADER_BYTES
  for (const { sql, values = [], binary = [] } of statements) {
    if (sql.includes('\0')) throw new TypeError('SQL text cannot hold a NUL character.')
    room += FRAMING_BYTES + Buffer.byteLength(sql) + binary.length * 2
    for (const value of values) room += 6 + (value?.length ?? 0) * BYTES_PER_CODE_UNIT
  }
  const out = Buffer.allocUnsafe(room)
  let at = 0
  let start = 0
  const begin = (type: string): void => {
    out[at] = type.charCodeAt(0)
    start = at + 1
    at += HEADER_BYTES
  }
  const end = (): void => void out.writeInt32BE(at - start, start)
  const int16 = (value: number): void => void (at = out.writeUInt16BE(value, at))
  const zeros = (count: number): void => {
    while (count-- > 0) out[at++] = 0
  }

  const text = (value: string): void => {
    at += out.write(value, at)
    zeros(1)
  }

  let unnamed: string | undefined
  for (const {
    sql,
    values = [],
    binary = [],
    reusable,
    describeOnly,
    flush,
    onFields,
  } of statements) {
    const { name, parsed } = (reusable && prepared?.claim(sql)) || {
      name: '',
      parsed: sql === unnamed,
    }
    if (name === '') unnamed = sql
    if (!parsed && name !== '') {
      begin('C')
      text(`S${name}`)
      end()
    }
    if (!parsed) {
      begin('P')
      text(name)
      text(sql)
      zeros(2) // no parameter types
      end()
    }
    if (!describeOnly) {
      begin('B')
      zeros(1) // the unnamed portal
      text(name)
      int16(values.length)
      for (const value of values) int16(Buffer.isBuffer(value) ? 1 : 0)
      int16(values.length)
      for (const value of values) {
        const length =
          value === null
            ? -1
            : typeof value === 'string'
              ? out.write(value, at + 4)
              : value.copy(out, at + 4)
        at = out.writeInt32BE(length, at) + Math.max(length, 0)
      }
      int16(binary.length)
      for (const wanted of binary) int16(wanted ? 1 : 0)
      end()
    }
    if (onFields || describeOnly) {
      begin('D')
      text(describeOnly ? `S${name}` : 'P')
      end()
    }
    if (!describeOnly) {
      begin('E')
      zeros(5) // the unnamed portal, and no row limit
      end()
    }
    if (flush) {
      begin('H')
      end()
    }
  }
  begin('S')
  end()
  return out.subarray(0, at)
}

/** After a field's name: table (4 bytes), column number (2), type (4), size (2), modifier (4) and format (2). */
const FIELD_TAIL_BYTES = 18

export function decodeFields(bytes: Buffer, message: number): ResultColumn[] {
  const fields: ResultColumn[] = []
  let at = message + FIRST_CELL
  for (let count = bytes.readUInt16BE(message + HEADER_BYTES); count > 0; count--) {
    const tail = bytes.indexOf(0, at) + 1
    fields.push({
      name: bytes.toString('utf8', at, tail - 1),
      table: bytes.readUInt32BE(tail),
      type: bytes.readUInt32BE(tail + 6),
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
    at += 4
    cells.push(length < 0 ? null : bytes.subarray(at, (at += length)))
  }
  return cells
}

/** A DataRow, for rows that came by another way than the wire. */
export function encodeDataRow(cells: readonly WireValue[]): Buffer {
  const out = Buffer.allocUnsafe(
    cells.reduce((sum, cell) => sum + 4 + Buffer.byteLength(cell ?? ''), FIRST_CELL),
  )
  out[0] = DATA_ROW
  let at = out.writeUInt16BE(cells.length, out.writeInt32BE(out.length - 1, 1))
  for (const cell of cells) {
    const length = cell === null ? -1 : Buffer.from(cell).copy(out, at + 4)
    at = out.writeInt32BE(length, at) + Math.max(length, 0)
  }
  return out
}
