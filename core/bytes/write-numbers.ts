import type { CellWriter } from '../rows/row-layout.js'
import { writeAscii } from './cell-writer.js'

const [MINUS] = Buffer.from('-')
const TWO_TO_32 = 2 ** 32
/** A 64-bit integer whose upper half is within this is exact as a double. */
const SAFE_UPPER_HALF = 2 ** 21 - 1
const INT32_MAX = 2 ** 31 - 1

/** Two digits, for a little-endian store. */
const packPair = (value: number, radix: number): number =>
  Buffer.from(value.toString(radix).padStart(2, '0')).readUInt16LE()
const PAIRS = Int32Array.from({ length: 100 }, (_, n) => packPair(n, 10))
const FOURS = Int32Array.from(
  { length: 10_000 },
  (_, n) => PAIRS[Math.floor(n / 100)] | (PAIRS[n % 100] << 16),
)
const HEX_PAIRS = Int32Array.from({ length: 256 }, (_, n) => packPair(n, 16))

/** Writes the last `count` of the four digits of a number below 10,000. */
export function writeDigits(value: number, count: number, out: DataView, to: number): number {
  out.setInt32(to, FOURS[value] >> (32 - (count << 3)), true)
  return (to + count) | 0
}

function writeBelow10000(value: number, out: DataView, to: number): number {
  let count = value < 1000 ? 3 : 4
  if (value < 100) count = value < 10 ? 1 : 2
  return writeDigits(value, count, out, to)
}

/** Writes any integer that is exact as a double. */
export function writeInteger(value: number, out: DataView, to: number): number {
  if (value < 0) {
    out.setUint8(to++, MINUS)
    value = -value
  }
  if (value < 10_000) return writeBelow10000(value | 0, out, to)
  // Known to be 32 bits, it is divided by multiplying.
  const upper = value <= INT32_MAX ? ((value | 0) / 10_000) | 0 : Math.floor(value / 10_000)
  to = upper < 10_000 ? writeBelow10000(upper | 0, out, to) : writeInteger(upper, out, to)
  return writeDigits((value - upper * 10_000) | 0, 4, out, to)
}

/** The 64-bit integer at `at`, or NaN if a double might round it. */
export function readSafeInt8(source: DataView, at: number): number {
  const upper = source.getInt32(at)
  return upper > SAFE_UPPER_HALF || upper < -SAFE_UPPER_HALF
    ? NaN
    : upper * TWO_TO_32 + source.getUint32((at + 4) | 0)
}

export const writeInt2: CellWriter = (source, at, _length, out, to) =>
  writeInteger(source.getInt16(at), out, to)

export const writeInt4: CellWriter = (source, at, _length, out, to) =>
  writeInteger(source.getInt32(at), out, to)

export const writeInt8: CellWriter = (source, at, _length, out, to) => {
  const value = readSafeInt8(source, at)
  return Number.isNaN(value)
    ? writeAscii(source.getBigInt64(at).toString(), out, to)
    : writeInteger(value, out, to)
}

/** The hexadecimal digits of the lower 16 bits. */
const hex = (bits: number): number => HEX_PAIRS[(bits >> 8) & 0xff] | (HEX_PAIRS[bits & 0xff] << 16)

export const writeUuid: CellWriter = (source, at, _length, out, to) => {
  let bits = source.getInt32(at)
  out.setInt32(to, hex(bits >> 16), true)
  out.setInt32((to + 4) | 0, hex(bits), true)
  out.setUint8((to + 8) | 0, MINUS)
  bits = source.getInt32((at + 4) | 0)
  out.setInt32((to + 9) | 0, hex(bits >> 16), true)
  out.setUint8((to + 13) | 0, MINUS)
  out.setInt32((to + 14) | 0, hex(bits), true)
  out.setUint8((to + 18) | 0, MINUS)
  bits = source.getInt32((at + 8) | 0)
  out.setInt32((to + 19) | 0, hex(bits >> 16), true)
  out.setUint8((to + 23) | 0, MINUS)
  out.setInt32((to + 24) | 0, hex(bits), true)
  bits = source.getInt32((at + 12) | 0)
  out.setInt32((to + 28) | 0, hex(bits >> 16), true)
  out.setInt32((to + 32) | 0, hex(bits), true)
  return (to + 36) | 0
}
