import { asciiJson } from '../../core/json/stringify-exact.js'
import {
  type CellWriter,
  copyText,
  packWords,
  readTail,
  viewOf,
  writeAscii,
} from './cell-writer.js'

const [LF, CR, SPACE, QUOTE, BACKSLASH, COMMA, APOSTROPHE, DOT, LETTER_T, LETTER_F] =
  Buffer.from('\n\r "\\,\'.tf')

// Text is scanned four bytes at a time. `(word - n * ONES) & ~word & HIGH_BITS` has its lowest bit in the first byte of
// `word` that is below n, or is zero; after an XOR with a repeated byte, n = 1 finds that byte.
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
export const writeEscaped: CellWriter = (source, at, length, out, to) => {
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
export const writeEscapedAscii: CellWriter = (source, at, length, out, to) => {
  const end = writeEscaped(source, at, length, out, to)
  for (let index = to; index < end; index++) {
    if (out.getUint8(index) >= 0x7f) {
      return writeAscii(
        asciiJson(Buffer.from(out.buffer, out.byteOffset + to, end - to).toString()),
        out,
        to,
      )
    }
  }
  return end
}

/** JSON text on one line. A line break in valid JSON can only be white space. */
export const writeJsonOnOneLine: CellWriter = (source, at, length, out, to) => {
  for (const end = at + length; at < end; at++) {
    const byte = source.getUint8(at)
    out.setUint8(to++, byte === LF || byte === CR ? SPACE : byte)
  }
  return to
}

const [TRUE] = packWords('true')
const [FALSE] = packWords('false')

export const writeJsonBoolean: CellWriter = (source, at, _length, out, to) => {
  const value = source.getUint8(at) !== 0
  out.setFloat64(to, value ? TRUE : FALSE, true)
  return (to + (value ? 4 : 5)) | 0
}

export const writeCsvBoolean: CellWriter = (source, at, _length, out, to) => {
  out.setUint8(to, source.getUint8(at) === 0 ? LETTER_F : LETTER_T)
  return (to + 1) | 0
}

const byteSet = (characters: string): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, code) =>
    Number(characters.includes(String.fromCharCode(code))),
  )
const STARTS_FORMULA = byteSet('=+-@\t\r\n')

/** Whether a spreadsheet would run the text. Text that already looks guarded counts too, so that an import can always take one apostrophe off. */
function needsGuard(source: DataView, at: number, end: number): boolean {
  while (at < end && source.getUint8(at) === APOSTROPHE) at++
  return at < end && STARTS_FORMULA[source.getUint8(at)] === 1
}

/** The inside of a quoted CSV cell. */
export const writeCsvQuoted: CellWriter = (source, at, length, out, to) => {
  for (const end = at + length; at < end; at++) {
    const byte = source.getUint8(at)
    out.setUint8(to++, byte)
    if (byte === QUOTE) out.setUint8(to++, QUOTE)
  }
  return to
}

/** A CSV cell, quoted as `COPY` would. With `guard`, text that a spreadsheet would run gets a leading apostrophe. */
export function csvTextWriter(guard: boolean): CellWriter {
  return (source, at, length, out, to) => {
    const end = at + length
    // Unquoted, nothing at all is NULL, and `\.` ends the data for `COPY`.
    let quoted =
      length === 0 ||
      (length === 2 && source.getUint8(at) === BACKSLASH && source.getUint8(at + 1) === DOT)
    for (let index = at; index < end && !quoted; index++) {
      const byte = source.getUint8(index)
      quoted = byte <= COMMA && (byte === COMMA || byte === QUOTE || byte === LF || byte === CR)
    }
    if (quoted) out.setUint8(to++, QUOTE)
    if (guard && needsGuard(source, at, end)) out.setUint8(to++, APOSTROPHE)
    if (!quoted) return copyText(source, at, length, out, to)
    to = writeCsvQuoted(source, at, length, out, to)
    out.setUint8(to, QUOTE)
    return to + 1
  }
}

/** How `csvTextWriter` would start a long cell. */
export function csvOpening(cell: Buffer, guard: boolean): { quoted: boolean; lead: string } {
  const quoted = [COMMA, QUOTE, LF, CR].some((byte) => cell.includes(byte))
  const guarded = guard && needsGuard(viewOf(cell), 0, cell.length)
  return { quoted, lead: (quoted ? '"' : '') + (guarded ? "'" : '') }
}
