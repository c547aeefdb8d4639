/**
 * Writes the non-null cell of `length` bytes at `at` into `out` from `to` on, and returns where it ended. The caller
 * leaves room for `MAX_GROWTH` bytes per byte of the cell and `MAX_FIXED_BYTES` more.
 */
export type CellWriter = (source: DataView, at: number, length: number, out: DataView, to: number) => number

/** A control character becomes `\u00XX`. */
export const MAX_GROWTH = 6
/** Covers quotes, `null`, and the longest timestamp. */
export const MAX_FIXED_BYTES = 48

const byte = (character: string): number => character.charCodeAt(0)
export const QUOTE = byte('"')
export const MINUS = byte('-')
export const ZERO = byte('0')
export const SPACE = byte(' ')

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
}

export const copyBytes: CellWriter = (source, at, length, out, to) => {
  const end = at + length
  for (; at + 4 <= end; at += 4, to += 4) out.setInt32(to, source.getInt32(at, true), true)
  while (at < end) out.setUint8(to++, source.getUint8(at++))
  return to
}
