import { type CellWriter, copyBytes, MINUS, QUOTE, ZERO } from './cell-writer.js'

/** The two ASCII digits of each number below 100, in the order of a little-endian 16-bit store. */
export const PAIRS = Uint16Array.from({ length: 100 }, (_, n) => ZERO + Math.floor(n / 10) + ((ZERO + (n % 10)) << 8))
const HEX_PAIRS = Uint16Array.from({ length: 256 }, (_, n) => Buffer.from(n.toString(16).padStart(2, '0')).readUInt16LE())

export const TWO_TO_32 = 2 ** 32
/** A 64-bit integer whose upper half is within this is exact as a double. */
export const SAFE_UPPER_HALF = 2 ** 21 - 1
const BILLION = 1e9

/** Writes exactly `count` digits of a non-negative 32-bit integer. */
export function writeDigits(value: number, count: number, out: DataView, to: number): number {
  let at = to + count
  // Known to be 32 bits, it is divided by multiplying.
  value |= 0
  for (; at - to >= 2; at -= 2) {
    const rest = (value / 100) | 0
    out.setUint16(at - 2, PAIRS[value - rest * 100], true)
    value = rest
  }
  if (at > to) out.setUint8(to, ZERO + value)
  return to + count
}

export function countDigits(value: number): number {
  if (value < 1e4) return value < 100 ? (value < 10 ? 1 : 2) : value < 1000 ? 3 : 4
  if (value < 1e7) return value < 1e5 ? 5 : value < 1e6 ? 6 : 7
  return value < 1e8 ? 8 : value < 1e9 ? 9 : 10
}

/** Writes any integer that is exact as a double. */
export function writeInteger(value: number, out: DataView, to: number): number {
  if (value < 0) {
    out.setUint8(to++, MINUS)
    value = -value
  }
  if (value < BILLION) return writeDigits(value | 0, countDigits(value), out, to)
  const lower = value % BILLION
  const upper = (value - lower) / BILLION
  return writeDigits(lower | 0, 9, out, writeDigits(upper | 0, countDigits(upper), out, to))
}

export function writeAscii(text: string, out: DataView, to: number): number {
  for (let index = 0; index < text.length; index++) out.setUint8(to++, text.charCodeAt(index))
  return to
}

export const writeInt2: CellWriter = (source, at, _length, out, to) => writeInteger(source.getInt16(at), out, to)

export const writeInt4: CellWriter = (source, at, _length, out, to) => writeInteger(source.getInt32(at), out, to)

export const writeInt8: CellWriter = (source, at, _length, out, to) => {
  const upper = source.getInt32(at)
  if (upper > SAFE_UPPER_HALF || upper < -SAFE_UPPER_HALF) return writeAscii(source.getBigInt64(at).toString(), out, to)
  return writeInteger(upper * TWO_TO_32 + source.getUint32(at + 4), out, to)
}

/** `numeric` and the floats, from text. NaN and the infinities, which alone end in a letter, become strings. */
export const writeJsonDecimal: CellWriter = (source, at, length, out, to) => {
  if (source.getUint8(at + length - 1) <= ZERO + 9) return copyBytes(source, at, length, out, to)
  out.setUint8(to, QUOTE)
  to = copyBytes(source, at, length, out, to + 1)
  out.setUint8(to, QUOTE)
  return to + 1
}

/** Where the two digits of each of a UUID's bytes go. */
const UUID_PLACES = Uint8Array.of(0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34)
const UUID_LENGTH = 36

export const writeUuid: CellWriter = (source, at, _length, out, to) => {
  for (let index = 0; index < 16; index++) out.setUint16(to + UUID_PLACES[index], HEX_PAIRS[source.getUint8(at + index)], true)
  out.setUint8(to + 8, MINUS)
  out.setUint8(to + 13, MINUS)
  out.setUint8(to + 18, MINUS)
  out.setUint8(to + 23, MINUS)
  return to + UUID_LENGTH
}
