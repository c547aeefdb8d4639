// Each access to a DataView costs about a dozen instructions, whatever its width, so writers move
// four or eight bytes at a time. `| 0` spares a sum its overflow check. V8 folds a module's private
// constants but loads exported ones anew at each use, so each file has its own.

import type { CellWriter } from '../rows/row-layout.js'

/** A control character becomes `\u00XX`. */
export const MAX_GROWTH = 6
/** Covers quotes, `null`, the longest timestamp, and the bytes spoiled. */
export const MAX_FIXED_BYTES = 48

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
}

export function textAt(source: DataView, at: number, length: number): string {
  return Buffer.from(source.buffer, source.byteOffset + at, length).toString()
}

/**
 * Text in words of eight bytes, for little-endian double stores. No UTF-8 has the bits of a NaN,
 * which a store might change.
 */
export function packWords(text: string): number[] {
  const padded = Buffer.from(text + '\0'.repeat(7))
  const words: number[] = []
  for (let at = 0; at + 8 <= padded.length; at += 8) words.push(padded.readDoubleLE(at))
  return words
}

/**
 * The last `count` bytes before `end`, at most three, as a little-endian integer. It may read the
 * cell's length, which stands before it.
 */
export function readTail(source: DataView, end: number, count: number): number {
  return source.getInt32((end - 4) | 0, true) >> (32 - (count << 3))
}

export function writeAscii(text: string, out: DataView, to: number): number {
  for (let index = 0; index < text.length; index++) out.setUint8(to++, text.charCodeAt(index))
  return to
}

/** For UTF-8 alone, as it travels in doubles. The last move overlaps the one before it. */
export const copyText: CellWriter = (source, at, length, out, to) => {
  if (length >= 8) {
    const last = (length - 8) | 0
    for (let done = 0; done < last; done = (done + 8) | 0) {
      out.setFloat64((to + done) | 0, source.getFloat64((at + done) | 0, true), true)
    }
    out.setFloat64((to + last) | 0, source.getFloat64((at + last) | 0, true), true)
  } else if (length >= 4) {
    out.setInt32(to, source.getInt32(at, true), true)
    out.setInt32((to + length - 4) | 0, source.getInt32((at + length - 4) | 0, true), true)
  } else {
    out.setInt32(to, readTail(source, at + length, length), true)
  }
  return (to + length) | 0
}
