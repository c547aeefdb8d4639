import type { Bytes } from '../columns/bytes.js'

/** The least and the greatest of some integers, by which a reader can skip a row group. */
export class Bounds {
  min: bigint | undefined
  max: bigint | undefined

  /** Takes in PLAIN values of 4 or 8 bytes. */
  add(values: Bytes, width: number): void {
    if (values.size === 0) return
    const [min, max] = width === 4 ? boundsOf32(values) : boundsOf64(values)
    if (this.min === undefined || min < this.min) this.min = min
    if (this.max === undefined || max > this.max) this.max = max
  }
}

function boundsOf32({ words, size }: Bytes): [bigint, bigint] {
  let min = words[0]
  let max = min
  for (let at = 1; at < size >> 2; at++) {
    if (words[at] < min) min = words[at]
    if (words[at] > max) max = words[at]
  }
  return [BigInt(min), BigInt(max)]
}

function boundsOf64({ words, view, size }: Bytes): [bigint, bigint] {
  let least = 0
  let greatest = 0
  for (let at = 2; at < size >> 2; at += 2) {
    if (isLess(words, at, least)) least = at
    else if (isLess(words, greatest, at)) greatest = at
  }
  return [view.getBigInt64(4 * least, true), view.getBigInt64(4 * greatest, true)]
}

/** Compares the pairs of words at two places, since a `bigint` for each would be slow. */
function isLess(words: Int32Array, a: number, b: number): boolean {
  if (words[a + 1] !== words[b + 1]) return words[a + 1] < words[b + 1]
  return words[a] >>> 0 < words[b] >>> 0
}
