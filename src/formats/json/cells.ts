// Cells as `to_json` writes them. core/bytes/cell-writer.ts explains the style of this code.

import { asciiJson } from '../../../core/json/stringify-exact.js'
import type { CellStyles, CellWriter } from '../../../core/rows/row-layout.js'
import {
  copyText,
  packWords,
  readTail,
  textAt,
  writeAscii,
} from '../../../core/bytes/cell-writer.js'
import { POSTGRES_TEXT } from '../../../core/bytes/postgres-text.js'
import { timeStyles } from '../../../core/bytes/write-times.js'

const [LF, CR, SPACE, QUOTE, BACKSLASH, NINE] = Buffer.from('\n\r "\\9')

// Text is scanned four bytes at a time. `(word - n * ONES) & ~word & HIGH_BITS` has its lowest bit
// in the first byte of `word` that is below n, or is zero; after an XOR with a repeated byte, n = 1
// finds that byte.
const ONES = 0x01010101
const HIGH_BITS = 0x80808080 | 0
const SPACES = SPACE * ONES
const QUOTES = QUOTE * ONES
const BACKSLASHES = BACKSLASH * ONES

/** By byte. JavaScript escapes the same characters as PostgreSQL, in the same way. */
const JSON_ESCAPES = Array.from({ length: BACKSLASH + 1 }, (_, code) =>
  JSON.stringify(String.fromCharCode(code)).slice(1, -1),
)

/** The inside of a JSON string. */
const writeEscaped: CellWriter = (source, at, length, out, to) => {
  const end = (at + length) | 0
  while (at < end) {
    const left = (end - at) | 0
    // Bytes of all ones fill a short word, as they need no escape.
    const word =
      left >= 4 ? source.getInt32(at, true) : readTail(source, end, left) | (-1 << (left << 3))
    out.setInt32(to, word, true)
    const found =
      ((word - SPACES) | ((word ^ QUOTES) - ONES) | ((word ^ BACKSLASHES) - ONES)) &
      ~word &
      HIGH_BITS
    if (found !== 0) {
      const plain = (31 - Math.clz32(found & -found)) >> 3
      to = writeAscii(JSON_ESCAPES[(word >> (plain << 3)) & 0xff], out, to + plain)
      at += plain + 1
    } else if (left > 4) {
      at = (at + 4) | 0
      to = (to + 4) | 0
    } else {
      return (to + left) | 0
    }
  }
  return to
}

/** The same in ASCII alone, for a position that comes back in a header. */
const writeEscapedAscii: CellWriter = (source, at, length, out, to) => {
  const end = writeEscaped(source, at, length, out, to)
  for (let index = to; index < end; index++) {
    if (out.getUint8(index) >= 0x7f) {
      return writeAscii(asciiJson(textAt(out, to, end - to)), out, to)
    }
  }
  return end
}

/** JSON text on one line. A line break in valid JSON can only be white space. */
const writeJsonOnOneLine: CellWriter = (source, at, length, out, to) => {
  for (const end = at + length; at < end; at++) {
    const byte = source.getUint8(at)
    out.setUint8(to++, byte === LF || byte === CR ? SPACE : byte)
  }
  return to
}

const [TRUE] = packWords('true')
const [FALSE] = packWords('false')

const writeJsonBoolean: CellWriter = (source, at, _length, out, to) => {
  const value = source.getUint8(at) !== 0
  out.setFloat64(to, value ? TRUE : FALSE, true)
  return (to + (value ? 4 : 5)) | 0
}

/**
 * `numeric` and the floats, from text. NaN and the infinities, which alone end in a letter, become
 * strings.
 */
const writeJsonDecimal: CellWriter = (source, at, length, out, to) => {
  if (source.getUint8((at + length - 1) | 0) <= NINE) return copyText(source, at, length, out, to)
  out.setUint8(to, QUOTE)
  to = copyText(source, at, length, out, to + 1)
  out.setUint8(to, QUOTE)
  return to + 1
}

const times = timeStyles({ separator: 'T', utc: '+00:00', minusInfinity: '-infinity' })

export const JSON_CELLS: CellStyles = {
  ...POSTGRES_TEXT,
  text: { write: writeEscaped, quote: '"' },
  money: { write: writeEscaped, quote: '"' },
  decimal: { write: writeJsonDecimal },
  json: { write: writeJsonOnOneLine },
  bool: { write: writeJsonBoolean },
  uuid: { ...POSTGRES_TEXT.uuid, quote: '"' },
  date: { ...times.date, quote: '"' },
  timestamp: { ...times.timestamp, quote: '"' },
  timestamptz: { ...times.timestamptz, quote: '"' },
}

export const POSITION_CELLS: CellStyles = {
  ...JSON_CELLS,
  text: { write: writeEscapedAscii, quote: '"' },
  money: { write: writeEscapedAscii, quote: '"' },
}
