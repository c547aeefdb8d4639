// Cells as `COPY` writes them, but for a guard: text that a spreadsheet would run gets an
// apostrophe before it.

import type { CellStyle, CellStyles, CellWriter } from '../../../core/rows/row-layout.js'
import { copyText, viewOf } from '../../../core/bytes/cell-writer.js'
import { POSTGRES_TEXT } from '../../../core/bytes/postgres-text.js'
import { timeStyles } from '../../../core/bytes/write-times.js'
import { guard as withGuards } from './formula-guard.js'

const [LF, CR, QUOTE, BACKSLASH, COMMA, APOSTROPHE, DOT, EQUALS] = Buffer.from('\n\r"\\,\'.=')

/** What a byte may mean, as bits. formula-guard.ts has the same rules as patterns. */
const [NEEDS_QUOTES, STARTS_FORMULA, SEPARATES, IS_SIGN, COMPUTES] = [1, 2, 4, 8, 16]
const MEANINGS = new Uint8Array(256)
for (const [meaning, characters] of [
  [NEEDS_QUOTES, ',"\r\n'],
  [STARTS_FORMULA, '=+-@\t\r\n'],
  [SEPARATES, ';\t\r\n'],
  [IS_SIGN, '+-@'],
  [COMPUTES, '(|!+-*/^&=<>'],
] as const) {
  for (const byte of Buffer.from(characters)) MEANINGS[byte] |= meaning
}

/**
 * Whether a spreadsheet would run the text. Text that already looks guarded counts too, so that an
 * import can always take one apostrophe off.
 */
function needsGuard(source: DataView, at: number, end: number): boolean {
  while (at < end && source.getUint8(at) === APOSTROPHE) at++
  return at < end && (MEANINGS[source.getUint8(at)] & STARTS_FORMULA) !== 0
}

/** The same for the text after a separator. */
function needsInnerGuard(source: DataView, at: number, end: number): boolean {
  while (at < end && (source.getUint8(at) === APOSTROPHE || source.getUint8(at) === QUOTE)) at++
  if (at === end) return false
  if (!(MEANINGS[source.getUint8(at)] & IS_SIGN)) return source.getUint8(at) === EQUALS
  for (at++; at < end; at++) {
    const meaning = MEANINGS[source.getUint8(at)]
    if (meaning & (COMPUTES | SEPARATES)) return (meaning & COMPUTES) !== 0
  }
  return false
}

/** The inside of a CSV cell, or a slice of it. It has guards if it is told where the cell ends. */
function writeInside(
  source: DataView,
  at: number,
  length: number,
  out: DataView,
  to: number,
  cellEnd = 0,
): number {
  const guarded = cellEnd > 0 ? SEPARATES : 0
  for (const end = at + length; at < end; at++) {
    const byte = source.getUint8(at)
    out.setUint8(to++, byte)
    if (byte === QUOTE) out.setUint8(to++, QUOTE)
    else if (MEANINGS[byte] & guarded && needsInnerGuard(source, at + 1, cellEnd)) {
      out.setUint8(to++, APOSTROPHE)
    }
  }
  return to
}

/**
 * A CSV cell, quoted as `COPY` would. With `guard`, text that a spreadsheet would run gets an
 * apostrophe before it.
 */
function csvTextWriter(guard: boolean): CellWriter {
  return (source, at, length, out, to) => {
    const end = at + length
    let meanings = 0
    for (let index = at; index < end && !(meanings & NEEDS_QUOTES); index++) {
      meanings |= MEANINGS[source.getUint8(index)]
    }
    // Unquoted, nothing at all is NULL, and `\.` ends the data for `COPY`.
    const quoted =
      (meanings & NEEDS_QUOTES) !== 0 ||
      length === 0 ||
      (length === 2 && source.getUint8(at) === BACKSLASH && source.getUint8(at + 1) === DOT)
    if (quoted) out.setUint8(to++, QUOTE)
    if (guard && needsGuard(source, at, end)) out.setUint8(to++, APOSTROPHE)
    if (!quoted && !(meanings & SEPARATES)) return copyText(source, at, length, out, to)
    to = writeInside(source, at, length, out, to, guard ? end : 0)
    if (quoted) out.setUint8(to++, QUOTE)
    return to
  }
}

function textStyle(guard: boolean): CellStyle {
  return {
    write: csvTextWriter(guard),
    inSlices(cell) {
      const apostrophe = guard && needsGuard(viewOf(cell), 0, cell.length) ? "'" : ''
      const quote = [COMMA, QUOTE, LF, CR].some((byte) => cell.includes(byte)) ? '"' : ''
      const write: CellWriter = (...slice) => writeInside(...slice, guard ? cell.length : 0)
      return { before: quote + apostrophe, write, after: quote }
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
  const text = guard ? withGuards(original) : original
  const quoted = text === '' || text === '\\.' || /[",\r\n]/.test(text)
  return quoted ? `"${text.replaceAll('"', '""')}"` : text
}
