// Cells as `COPY` writes them, but for a guard: text that a spreadsheet would run gets a leading
// apostrophe.

import type { CellStyle, CellStyles, CellWriter } from '../../../core/rows/row-layout.js'
import { copyText, viewOf } from '../../../db/wire/cell-writer.js'
import { POSTGRES_TEXT } from '../../../db/wire/codecs.js'
import { timeStyles } from '../../../db/wire/write-times.js'
import { FORMULA } from './reader.js'

const [LF, CR, QUOTE, BACKSLASH, COMMA, APOSTROPHE, DOT] = Buffer.from('\n\r"\\,\'.')

const byteSet = (characters: string): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, code) =>
    Number(characters.includes(String.fromCharCode(code))),
  )
const STARTS_FORMULA = byteSet('=+-@\t\r\n')

/**
 * Whether a spreadsheet would run the text. Text that already looks guarded counts too, so that an
 * import can always take one apostrophe off.
 */
function needsGuard(source: DataView, at: number, end: number): boolean {
  while (at < end && source.getUint8(at) === APOSTROPHE) at++
  return at < end && STARTS_FORMULA[source.getUint8(at)] === 1
}

/** The inside of a quoted CSV cell. */
const writeCsvQuoted: CellWriter = (source, at, length, out, to) => {
  for (const end = at + length; at < end; at++) {
    const byte = source.getUint8(at)
    out.setUint8(to++, byte)
    if (byte === QUOTE) out.setUint8(to++, QUOTE)
  }
  return to
}

/**
 * A CSV cell, quoted as `COPY` would. With `guard`, text that a spreadsheet would run gets a
 * leading apostrophe.
 */
function csvTextWriter(guard: boolean): CellWriter {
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

function textStyle(guard: boolean): CellStyle {
  return {
    write: csvTextWriter(guard),
    inSlices(cell) {
      const apostrophe = guard && needsGuard(viewOf(cell), 0, cell.length) ? "'" : ''
      const quoted = [COMMA, QUOTE, LF, CR].some((byte) => cell.includes(byte))
      if (!quoted) return { before: apostrophe, write: copyText, after: '' }
      return { before: `"${apostrophe}`, write: writeCsvQuoted, after: '"' }
    },
  }
}

const rawText = textStyle(false)
const guardedText = textStyle(true)
const guardedTimes = timeStyles({ separator: ' ', utc: '+00', minusInfinity: "'-infinity" })

const RAW_CELLS: CellStyles = {
  ...POSTGRES_TEXT,
  text: rawText,
  json: rawText,
  jsonb: rawText,
  money: rawText,
}

/** Money stays raw: an amount may start with a minus, and is no formula. */
const GUARDED_CELLS: CellStyles = {
  ...RAW_CELLS,
  text: guardedText,
  json: guardedText,
  jsonb: guardedText,
  ...guardedTimes,
}

export function csvCells(guard: boolean): CellStyles {
  return guard ? GUARDED_CELLS : RAW_CELLS
}

/**
 * What `csvTextWriter` does, for a string. The rule is here twice for speed: sending strings
 * through the byte writer makes a row of six fields take about a quarter longer.
 */
export function csvCell(original: string, guard: boolean): string {
  const text = guard && FORMULA.test(original) ? `'${original}` : original
  const quoted = text === '' || text === '\\.' || /[",\r\n]/.test(text)
  return quoted ? `"${text.replaceAll('"', '""')}"` : text
}
