// The values of one column in one batch, laid out as in Arrow, but with a byte for each flag.

import { copyText } from '../../../core/bytes/cell-writer.js'
import { writeUuid } from '../../../core/bytes/write-numbers.js'
import { Bytes } from './bytes.js'
import type { Cells } from './cells.js'
import { type Field, unfit } from './field-types.js'
import { fixedTypeOf } from './fixed-cells.js'

const LENGTH_BYTES = 4
/** Up to this length, a loop copies text sooner than a call into Node does. */
const SHORT_TEXT = 256
const UUID = { bytes: 16, characters: 36 }
/** In the binary form of an array that has one dimension. */
const ARRAY = { dimensions: 0, length: 12, lowerBound: 16, elements: 20 }

export class Vector {
  length = 0
  nulls = 0
  /** For each value: 1, or 0 if it is null. */
  readonly present = new Bytes()
  /** A null of a fixed width takes its place too. */
  readonly values = new Bytes()
  /** For text, bytes and lists: where each value starts, and then where the last one ends. */
  readonly offsets = new Bytes()
  /** The elements of all the lists. */
  readonly elements: Vector | undefined
  /** The bytes of each value, or 0 if that varies. */
  readonly width: number

  constructor(readonly field: Field) {
    this.elements = field.isList ? new Vector({ ...field, isList: false }) : undefined
    this.width = field.isList ? 0 : (fixedTypeOf(field)?.width ?? 0)
    this.clear()
  }

  /**
   * Appends the cell at each of `cursors`, and moves the cursor past it. `starts` is room to work
   * in, of the same length.
   */
  append(source: DataView, cursors: Int32Array, starts: Int32Array, count: number): void {
    const size = this.#locate(source, cursors, starts, count)
    const cells = { source, starts, count }
    if (this.elements) this.#appendLists(cells, this.elements)
    else if (this.field.madeOf === 'uuid') this.#appendUuidsAsText(cells, size)
    else if (this.width === 0) this.#appendStrings(cells, size)
    else this.#appendFixed(cells)
    this.length += count
  }

  clear(): void {
    this.length = 0
    this.nulls = 0
    this.present.clear()
    this.values.clear()
    this.offsets.clear()
    this.offsets.appendZeros(LENGTH_BYTES)
    this.elements?.clear()
  }

  /** Notes which cells are null and where the others start, and gives their total size. */
  #locate(source: DataView, cursors: Int32Array, starts: Int32Array, count: number): number {
    const first = this.present.extend(count)
    const present = this.present.bytes.fill(1, first, first + count)
    let size = 0
    for (let row = 0; row < count; row++) {
      const length = source.getInt32(cursors[row])
      const start = cursors[row] + LENGTH_BYTES
      if (length < 0) {
        present[first + row] = 0
        this.nulls++
        starts[row] = -1
        cursors[row] = start
      } else {
        starts[row] = start
        cursors[row] = start + length
        size += length
      }
    }
    return size
  }

  #appendFixed(cells: Cells): void {
    const { values, field } = this
    const to = values.size
    values.appendZeros(cells.count * this.width)
    fixedTypeOf(field)?.fill(cells, values, to, field)
  }

  #appendStrings({ source, starts, count }: Cells, size: number): void {
    let to = this.values.extend(size)
    const first = this.offsets.extend(count * LENGTH_BYTES) / LENGTH_BYTES
    const { bytes, view } = this.values
    const offsets = this.offsets.words
    // `copyText` is for UTF-8 alone.
    const longestShort = this.field.scalar === 'binary' ? 0 : SHORT_TEXT
    for (let row = 0; row < count; row++) {
      const at = starts[row]
      if (at >= 0) {
        const length = source.getInt32(at - LENGTH_BYTES)
        if (length <= longestShort) copyText(source, at, length, view, to)
        else bytes.set(new Uint8Array(source.buffer, source.byteOffset + at, length), to)
        to += length
      }
      offsets[first + row] = to
    }
  }

  #appendUuidsAsText({ source, starts, count }: Cells, size: number): void {
    let to = this.values.extend((size / UUID.bytes) * UUID.characters)
    const first = this.offsets.extend(count * LENGTH_BYTES) / LENGTH_BYTES
    const { view } = this.values
    const offsets = this.offsets.words
    for (let row = 0; row < count; row++) {
      if (starts[row] >= 0) to = writeUuid(source, starts[row], UUID.bytes, view, to)
      offsets[first + row] = to
    }
  }

  /** An array's elements are cells like those of a row. */
  #appendLists({ source, starts, count }: Cells, elements: Vector): void {
    const first = this.offsets.extend(count * LENGTH_BYTES) / LENGTH_BYTES
    const cursors: number[] = []
    for (let row = 0; row < count; row++) {
      let left = starts[row] < 0 ? 0 : this.#listLength(source, starts[row])
      for (let at = starts[row] + ARRAY.elements; left > 0; left--) {
        cursors.push(at)
        at += LENGTH_BYTES + Math.max(source.getInt32(at), 0)
      }
      this.offsets.words[first + row] = elements.length + cursors.length
    }
    const { length } = cursors
    elements.append(source, new Int32Array(cursors), new Int32Array(length), length)
  }

  #listLength(source: DataView, at: number): number {
    const dimensions = source.getInt32(at + ARRAY.dimensions)
    if (dimensions === 0) return 0
    if (dimensions > 1) throw unfit(this.field, `an array of ${dimensions} dimensions`)
    if (source.getInt32(at + ARRAY.lowerBound) !== 1) {
      throw unfit(this.field, 'an array whose first index is not 1')
    }
    return source.getInt32(at + ARRAY.length)
  }
}

/** Appends the first `count` of `flags` as bits, the lowest first. */
export function appendBits(flags: Uint8Array, count: number, out: Bytes): void {
  const start = out.size
  out.appendZeros((count + 7) >> 3)
  const { bytes } = out
  for (let index = 0; index < count; index++) {
    bytes[start + (index >> 3)] |= flags[index] << (index & 7)
  }
}
