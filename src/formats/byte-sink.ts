// Text that is gathered as UTF-8. Joining strings and encoding them afterwards costs more for each
// piece than writing the piece's bytes does.
//
// What must stay true: each method makes room before it writes, and may spoil bytes beyond `size`
// but none before it.

import { quote } from '../../core/json/stringify-exact.js'
import { packWords, viewOf } from '../../core/bytes/cell-writer.js'
import { MAX_DATE_BYTES, writeDate } from '../../core/bytes/write-date.js'
import { writeInteger } from '../../core/bytes/write-numbers.js'

const QUOTE = 0x22
const BACKSLASH = 0x5c
const SPACE = 0x20
const LAST_ASCII = 0x7f

const FIRST_CAPACITY = 1024
/** A buffer that is larger has held a huge item. It grows by no more than this, and is not kept. */
const MAX_KEPT_BYTES = 256 * 1024
/** Up to this length, a loop copies a string sooner than a call into Node does. */
const SHORT_TEXT = 64
/** Up to this length, it is cheaper to make room for the worst case than to measure a string. */
const UNMEASURED_TEXT = 4096
const MAX_BYTES_PER_UNIT = 3
/** A sign, sixteen digits, and the bytes spoiled. */
const MAX_INTEGER_BYTES = 24
const WORD_BYTES = 8

/** Text that is written again and again, and so is encoded once. */
export class Literal {
  readonly words: Float64Array
  readonly size: number

  constructor(text: string) {
    this.words = Float64Array.from(packWords(text))
    this.size = Buffer.byteLength(text)
  }
}

export class ByteSink {
  /** How many bytes have been written. Lower it to take the last of them back. */
  size = 0
  #bytes: Buffer = Buffer.allocUnsafe(FIRST_CAPACITY)
  #view = viewOf(this.#bytes)
  #capacity = FIRST_CAPACITY
  /**
   * The buffer that `take` last gave a view of. Two take turns, as fresh memory is slow to touch.
   */
  #lent: Buffer | undefined

  byte(byte: number): void {
    this.#makeRoom(1)
    this.#bytes[this.size++] = byte
  }

  overwrite(at: number, byte: number): void {
    this.#bytes[at] = byte
  }

  literal({ words, size }: Literal): void {
    this.#makeRoom(size + WORD_BYTES)
    const view = this.#view
    const start = this.size
    for (let index = 0; index < words.length; index++) {
      view.setFloat64(start + index * WORD_BYTES, words[index], true)
    }
    this.size = start + size
  }

  /** For a safe integer. */
  integer(value: number): void {
    this.#makeRoom(MAX_INTEGER_BYTES)
    this.size = writeInteger(value, this.#view, this.size)
  }

  /** Writes a usual date's JSON. For any other it writes nothing, and gives false. */
  date(date: Date): boolean {
    this.#makeRoom(MAX_DATE_BYTES)
    const start = this.size
    this.size = writeDate(date, this.#view, start)
    return this.size > start
  }

  text(text: string): void {
    const { length } = text
    if (length > SHORT_TEXT) return this.#encode(text)
    this.#makeRoom(length)
    const bytes = this.#bytes
    const start = this.size
    for (let index = 0; index < length; index++) {
      const unit = text.charCodeAt(index)
      if (unit > LAST_ASCII) return this.#encode(text)
      bytes[start + index] = unit
    }
    this.size = start + length
  }

  /** Writes what `quote` gives. */
  jsonString(text: string): void {
    const { length } = text
    if (length > SHORT_TEXT) return this.#encode(quote(text))
    this.#makeRoom(length + 2)
    const bytes = this.#bytes
    let to = this.size
    bytes[to++] = QUOTE
    for (let index = 0; index < length; index++) {
      const unit = text.charCodeAt(index)
      const isPlain = unit >= SPACE && unit <= LAST_ASCII && unit !== QUOTE && unit !== BACKSLASH
      if (!isPlain) return this.#encode(quote(text))
      bytes[to++] = unit
    }
    bytes[to++] = QUOTE
    this.size = to
  }

  textFrom(start: number): string {
    return this.#bytes.toString('utf8', start, this.size)
  }

  /** Gives what has been written, which is valid until the next call, and starts again. */
  take(): Buffer {
    const written = this.#bytes.subarray(0, this.size)
    const next = this.#lent ?? Buffer.allocUnsafe(FIRST_CAPACITY)
    this.#lent = this.#capacity <= MAX_KEPT_BYTES ? this.#bytes : undefined
    this.#use(next)
    this.size = 0
    return written
  }

  #encode(text: string): void {
    const { length } = text
    this.#makeRoom(length > UNMEASURED_TEXT ? Buffer.byteLength(text) : length * MAX_BYTES_PER_UNIT)
    this.size += this.#bytes.write(text, this.size)
  }

  #makeRoom(count: number): void {
    const needed = this.size + count
    if (needed > this.#capacity) this.#grow(needed)
  }

  #grow(needed: number): void {
    const bytes = Buffer.allocUnsafe(needed + Math.min(needed, MAX_KEPT_BYTES))
    this.#bytes.copy(bytes, 0, 0, this.size)
    this.#use(bytes)
  }

  #use(bytes: Buffer): void {
    this.#bytes = bytes
    this.#view = viewOf(bytes)
    this.#capacity = bytes.length
  }
}
