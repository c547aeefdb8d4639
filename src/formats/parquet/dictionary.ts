// The distinct values of a column chunk. It compares their PLAIN bytes, so it serves every type,
// and tells 0 from -0.

import { Bytes } from '../columns/bytes.js'

const MAX_ENTRIES = 2 ** 15
const MAX_BYTES = 256 * 1024
const FIRST_SLOTS = 64
/** Values that were made to collide end the dictionary, and cost no more time than this. */
const MAX_PROBES = 128
const LENGTH_BYTES = 4
const GOLDEN_RATIO = 0x9e3779b1 | 0

export class Dictionary {
  /** The entries, as their page has them. */
  readonly plain = new Bytes()
  count = 0
  /** A hash table that is at most half full. A slot holds an entry's index plus one, or 0. */
  #slots = new Uint16Array(FIRST_SLOTS)
  /** By entry. */
  #starts = new Int32Array(FIRST_SLOTS / 2)

  /** The memory that it takes. */
  get size(): number {
    return this.plain.bytes.length + this.#slots.byteLength + this.#starts.byteLength
  }

  /**
   * Fills `indexes` with those of the values, which have `width` bytes, or a length before each if
   * that is 0. Gives false if the dictionary has no room for them.
   */
  lookUp(values: Bytes, width: number, indexes: Uint16Array): boolean {
    const source = values.view
    for (let nth = 0, at = 0; nth < indexes.length; nth++) {
      const size = width || LENGTH_BYTES + source.getInt32(at, true)
      const index = this.#indexOf(source, at, size)
      if (index < 0) return false
      indexes[nth] = index
      at += size
    }
    return true
  }

  #indexOf(source: DataView, at: number, size: number): number {
    const slots = this.#slots
    const mask = slots.length - 1
    let slot = hash(source, at, size) & mask
    for (let probes = 0; slots[slot] !== 0; probes++) {
      const index = slots[slot] - 1
      if (areEqual(source, at, this.plain.view, this.#starts[index], size)) return index
      if (probes === MAX_PROBES) return -1
      slot = (slot + 1) & mask
    }
    return this.#add(source, at, size, slot)
  }

  #add(source: DataView, at: number, size: number, slot: number): number {
    const { plain } = this
    if (this.count === MAX_ENTRIES || plain.size + size > MAX_BYTES) return -1
    const to = plain.extend(size)
    for (let done = 0; done < size; done += 4) {
      plain.view.setInt32(to + done, source.getInt32(at + done, true), true)
    }
    this.#starts[this.count++] = to
    this.#slots[slot] = this.count
    if (this.count === this.#starts.length && this.count < MAX_ENTRIES) this.#grow()
    return this.count - 1
  }

  #grow(): void {
    const starts = new Int32Array(2 * this.count)
    starts.set(this.#starts)
    starts[this.count] = this.plain.size
    const slots = new Uint16Array(2 * starts.length)
    const mask = slots.length - 1
    for (let index = 0; index < this.count; index++) {
      let slot = hash(this.plain.view, starts[index], starts[index + 1] - starts[index]) & mask
      while (slots[slot] !== 0) slot = (slot + 1) & mask
      slots[slot] = index + 1
    }
    this.#starts = starts
    this.#slots = slots
  }
}

// A value has at least four bytes. Both functions read it in words, of which the last may overlap
// the one before it.

function hash(source: DataView, at: number, size: number): number {
  const last = at + size - 4
  let mixed = 0
  for (; at < last; at += 4) {
    mixed = Math.imul(mixed ^ source.getInt32(at, true), GOLDEN_RATIO)
    mixed ^= mixed >>> 15
  }
  mixed = Math.imul(mixed ^ source.getInt32(last, true), GOLDEN_RATIO)
  return Math.imul(mixed ^ (mixed >>> 15), GOLDEN_RATIO) >>> 16
}

/** Strings of two lengths differ in their first word, so nothing is read past the shorter. */
function areEqual(a: DataView, atA: number, b: DataView, atB: number, size: number): boolean {
  const last = size - 4
  for (let done = 0; done < last; done += 4) {
    if (a.getInt32(atA + done, true) !== b.getInt32(atB + done, true)) return false
  }
  return a.getInt32(atA + last, true) === b.getInt32(atB + last, true)
}
