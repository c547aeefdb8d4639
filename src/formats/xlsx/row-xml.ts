// The XML of a sheet's rows, gathered as bytes. This knows how a cell is spelled, and cells.ts
// which cell a value becomes.
//
// What must stay true: each cell makes room before it writes, and may spoil bytes beyond `size`
// but none before it. A null has no cell. A cell says where it is only if it is the first of its
// row or follows a gap, because addresses on all of them make the file half as large again.

import { copyText, viewOf, writeAscii } from '../../../core/bytes/cell-writer.js'
import { writeDigits, writeInteger } from '../../../core/bytes/write-numbers.js'
import { Literal } from '../byte-sink.js'
import { escapeText } from './escape-text.js'
import { columnLetters } from './parts.js'
import { STYLE, STYLE_COUNT } from './styles.js'

const FIRST_CAPACITY = 16 * 1024
/** A buffer that is larger has held a huge row, and is not used again. */
const MAX_KEPT_BYTES = 1024 * 1024
/** Covers a cell's tags, address and style, a number, the tags of its row, and the bytes spoiled. */
const MAX_FIXED_BYTES = 192
const MAX_BYTES_PER_UNIT = 3
const WORD_BYTES = 8
const NO_COLUMN = -1
const MILLIS_PER_DAY = 86_400_000

const [QUOTE, DOT, SPACE, UNDERSCORE, LETTER_X] = Buffer.from('". _x')
/** In UTF-8, U+FFFE and U+FFFF start with this. */
const LAST_BLOCK_LEAD = 0xef

/** The bytes at which `escapeText` may have something to do. */
const MAY_NEED_ESCAPE = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(byte < SPACE || byte === LAST_BLOCK_LEAD || '&<>_'.includes(String.fromCharCode(byte))),
)

function byStyle(rest: string): Literal[] {
  return Array.from({ length: STYLE_COUNT }, (_, style) => {
    const attribute = style === STYLE.general ? '' : ` s="${style}"`
    return new Literal(attribute + rest)
  })
}

const ROW_START = new Literal('<row r="')
const ROW_START_END = new Literal('">')
const ROW_END = new Literal('</row>')
const CELL_START = new Literal('<c')
const NUMBER_START = byStyle('><v>')
const NUMBER_END = new Literal('</v></c>')
const TEXT_START = byStyle(' t="inlineStr"><is><t>')
const SPACED_TEXT_START = byStyle(' t="inlineStr"><is><t xml:space="preserve">')
const TEXT_END = new Literal('</t></is></c>')
const TRUE = new Literal(` s="${STYLE.boolean}" t="b"><v>1</v></c>`)
const FALSE = new Literal(` s="${STYLE.boolean}" t="b"><v>0</v></c>`)

function put({ words, size }: Literal, out: DataView, to: number): number {
  for (let index = 0; index < words.length; index++) {
    out.setFloat64((to + index * WORD_BYTES) | 0, words[index], true)
  }
  return (to + size) | 0
}

/** Twelve decimals are finer than a double of today's dates can tell. */
function writeFractionOfDay(millis: number, out: DataView, to: number): number {
  const decimals = Math.round(millis * (1e12 / MILLIS_PER_DAY))
  const first = Math.floor(decimals / 1e8) | 0
  const rest = (decimals - first * 1e8) | 0
  const second = (rest / 10_000) | 0
  out.setUint8(to, DOT)
  to = writeDigits(first, 4, out, (to + 1) | 0)
  to = writeDigits(second, 4, out, to)
  return writeDigits((rest - Math.imul(second, 10_000)) | 0, 4, out, to)
}

/** Whether UTF-8 text can stand in a cell as it is. */
export function isPlainText(source: DataView, at: number, length: number): boolean {
  const end = (at + length) | 0
  if (length === 0 || source.getUint8(at) === SPACE || source.getUint8(end - 1) === SPACE) {
    return false
  }
  for (let index = at; index < end; index++) {
    const byte = source.getUint8(index)
    if (MAY_NEED_ESCAPE[byte] === 0) continue
    if (byte !== UNDERSCORE) return false
    if (index + 1 < end && source.getUint8(index + 1) === LETTER_X) return false
  }
  return true
}

export class RowXml {
  /** How many bytes are waiting. */
  size = 0
  #bytes: Buffer = Buffer.allocUnsafe(FIRST_CAPACITY)
  #view = viewOf(this.#bytes)
  #capacity = FIRST_CAPACITY
  /** Fresh memory is slow to touch, so buffers take turns. */
  readonly #spares: Buffer[] = []
  /** By column: the start of a cell, up to the row's number in its address. */
  readonly #addresses: readonly Literal[]
  #row = 0
  /** The column in which a cell without an address would be. */
  #nextColumn = NO_COLUMN

  constructor(columns: number) {
    this.#addresses = Array.from(
      { length: columns },
      (_, column) => new Literal(`<c r="${columnLetters(column)}`),
    )
  }

  /** `row` counts from 1. */
  startRow(row: number): void {
    this.#makeRoom(0)
    const out = this.#view
    const to = writeInteger(row, out, put(ROW_START, out, this.size))
    this.size = put(ROW_START_END, out, to)
    this.#row = row
    this.#nextColumn = NO_COLUMN
  }

  endRow(): void {
    this.size = put(ROW_END, this.#view, this.size)
  }

  boolean(column: number, value: boolean): void {
    const to = this.#startCell(column, 0)
    this.size = put(value ? TRUE : FALSE, this.#view, to)
  }

  integer(column: number, style: number, value: number): void {
    const to = this.#startNumber(column, style, 0)
    this.#endNumber(writeInteger(value, this.#view, to))
  }

  number(column: number, style: number, digits: string): void {
    const to = this.#startNumber(column, style, digits.length)
    this.#endNumber(writeAscii(digits, this.#view, to))
  }

  /** For digits that lie in a DataRow. */
  numberBytes(column: number, style: number, source: DataView, at: number, length: number): void {
    const to = this.#startNumber(column, style, length)
    this.#endNumber(copyText(source, at, length, this.#view, to))
  }

  /** A number of days, with the time of day as its fraction. */
  serial(column: number, style: number, days: number, millis: number): void {
    let to = this.#startNumber(column, style, 0)
    to = writeInteger(days, this.#view, to)
    if (millis !== 0) to = writeFractionOfDay(millis, this.#view, to)
    this.#endNumber(to)
  }

  text(column: number, style: number, text: string): void {
    const escaped = escapeText(text)
    let to = this.#startCell(column, escaped.length * MAX_BYTES_PER_UNIT)
    to = put(SPACED_TEXT_START[style], this.#view, to)
    to += this.#bytes.write(escaped, to)
    this.size = put(TEXT_END, this.#view, to)
    // Some readers do not count a cell of empty text.
    if (text === '') this.#nextColumn = NO_COLUMN
  }

  /** For text in a DataRow that `isPlainText`. */
  textBytes(column: number, style: number, source: DataView, at: number, length: number): void {
    let to = this.#startCell(column, length)
    const out = this.#view
    to = put(TEXT_START[style], out, to)
    to = copyText(source, at, length, out, to)
    this.size = put(TEXT_END, out, to)
  }

  /** Gives what has been written, which is valid until `release` is called, and starts again. */
  take(): { bytes: Buffer; release: () => void } {
    const full = this.#bytes
    const bytes = full.subarray(0, this.size)
    this.#use(this.#spares.pop() ?? Buffer.allocUnsafe(FIRST_CAPACITY))
    this.size = 0
    const release = (): void => {
      if (full.length <= MAX_KEPT_BYTES) this.#spares.push(full)
    }
    return { bytes, release }
  }

  #startCell(column: number, contentBytes: number): number {
    this.#makeRoom(contentBytes)
    const out = this.#view
    const needsAddress = column !== this.#nextColumn
    this.#nextColumn = column + 1
    if (!needsAddress) return put(CELL_START, out, this.size)
    const to = writeInteger(this.#row, out, put(this.#addresses[column], out, this.size))
    out.setUint8(to, QUOTE)
    return (to + 1) | 0
  }

  #startNumber(column: number, style: number, contentBytes: number): number {
    const to = this.#startCell(column, contentBytes)
    return put(NUMBER_START[style], this.#view, to)
  }

  #endNumber(to: number): void {
    this.size = put(NUMBER_END, this.#view, to)
  }

  #makeRoom(contentBytes: number): void {
    const needed = this.size + contentBytes + MAX_FIXED_BYTES
    if (needed > this.#capacity) this.#grow(needed)
  }

  #grow(needed: number): void {
    const bytes = Buffer.allocUnsafe(2 * needed)
    this.#bytes.copy(bytes, 0, 0, this.size)
    this.#use(bytes)
  }

  #use(bytes: Buffer): void {
    this.#bytes = bytes
    this.#view = viewOf(bytes)
    this.#capacity = bytes.length
  }
}
