// Parquet stores no nulls. Each value, null or empty list has a definition level, which says how
// much of its path is there, and in a list a repetition level, which is 0 where a row starts.

import type { Bytes } from '../columns/bytes.js'
import type { Vector } from '../columns/vector.js'

const IN_LIST = { nullList: 0, emptyList: 1, nullElement: 2, bits: 2 }
/** Numbers are packed in groups of this many. */
const GROUP = 8
const MAX_HEADER_BYTES = 5

type Numbers = Uint8Array | Uint16Array

/** Appends the levels of a page, and gives how many there are of each kind. */
export function appendLevels(vector: Vector, out: Bytes): number {
  const { length, present, offsets, elements } = vector
  if (!elements) {
    appendWithLength(present.bytes, length, 1, out)
    return length
  }

  const repetitions = new Uint8Array(length + elements.length)
  const definitions = new Uint8Array(length + elements.length)
  let count = 0
  for (let row = 0; row < length; row++) {
    const start = offsets.words[row]
    const end = offsets.words[row + 1]
    if (start === end) {
      definitions[count++] = present.bytes[row] ? IN_LIST.emptyList : IN_LIST.nullList
    }
    for (let element = start; element < end; element++) {
      repetitions[count] = element > start ? 1 : 0
      definitions[count++] = IN_LIST.nullElement + elements.present.bytes[element]
    }
  }
  appendWithLength(repetitions, count, 1, out)
  appendWithLength(definitions, count, IN_LIST.bits, out)
  return count
}

function appendWithLength(levels: Numbers, count: number, bits: number, out: Bytes): void {
  const at = out.extend(4)
  appendRuns(levels, count, bits, out)
  out.view.setInt32(at, out.size - at - 4, true)
}

/**
 * Parquet's hybrid of repeated and bit-packed runs, for numbers of at most 16 bits. The library's
 * takes a call for each byte.
 */
export function appendRuns(numbers: Numbers, count: number, bits: number, out: Bytes): void {
  // A repeat that is shorter would save less than its header and the next one take.
  const shortestRepeat = GROUP * Math.ceil(8 / bits)
  let packedFrom = 0
  let at = 0
  while (at < count) {
    const first = numbers[at]
    let end = at + 1
    while (end < count && numbers[end] === first) end++
    if (end - at < shortestRepeat) {
      at += GROUP
      continue
    }
    appendPacked(numbers, packedFrom, at, bits, out)
    appendHeader((end - at) * 2, out)
    const to = out.extend((bits + 7) >> 3)
    out.view.setUint16(to, first, true)
    at = end
    packedFrom = end
  }
  appendPacked(numbers, packedFrom, count, bits, out)
}

/** Only the last run of a page may end within a group. */
function appendPacked(numbers: Numbers, from: number, end: number, bits: number, out: Bytes): void {
  if (from === end) return
  const groups = Math.ceil((end - from) / GROUP)
  appendHeader(groups * 2 + 1, out)
  let to = out.size
  out.appendZeros(groups * bits)
  const { view } = out
  let pending = 0
  let pendingBits = 0
  for (let at = from; at < end; at++) {
    pending |= numbers[at] << pendingBits
    pendingBits += bits
    if (pendingBits >= 16) {
      view.setUint16(to, pending, true)
      to += 2
      pending >>>= 16
      pendingBits -= 16
    }
  }
  view.setUint16(to, pending, true)
}

function appendHeader(header: number, out: Bytes): void {
  let to = out.extend(MAX_HEADER_BYTES)
  for (; header >= 0x80; header >>>= 7) out.bytes[to++] = (header & 0x7f) | 0x80
  out.bytes[to++] = header
  out.size = to
}
