import { BACKSLASH, countLines, NEWLINE, QUOTE, SPACE } from '../../../core/json/scan.js'
import { FramingError, isFullBatch, nextScanAt, TooLong } from '../reader.js'

/**
 * Rows of cells, and the line on which each starts. A cell that is empty and has no quotes is
 * `null`.
 */
export interface CsvRows {
  rows: (string | null)[][]
  lines: number[]
  /** For each row, the places of the cells that had quotes, if any had. */
  quoted: (number[] | undefined)[]
}

/**
 * How a cell holds a delimiter or a quote: in quotes that are doubled inside, as in RFC 4180; in
 * quotes that have a backslash inside, as R writes them; not at all; or with the escapes of COPY's
 * text format, which are left in the cells.
 */
export const QUOTINGS = ['double', 'backslash', 'none', 'copy'] as const
export type Quoting = (typeof QUOTINGS)[number]

interface CsvOptions {
  maxLength?: number
  maxCells?: number
  quoting?: Quoting
  /** The number of the first line. */
  line?: number
  /** Lines that are no rows: those with nothing on them, or also those with only spaces. */
  skipped?: 'empty' | 'blank'
  /** Whether `push` gives one batch at a time, and is called until it gives nothing. */
  inBatches?: boolean
}

const RETURN = '\r'.charCodeAt(0)
const IF_UNQUOTED = 'If quotes are plain text in this file, give _quoting=none'

/**
 * Cuts CSV, which arrives in any pieces, into rows. Lines may end in CR, LF or both. csv-parse can
 * tell NULL from the empty string only through a callback for each cell, which bench/ measures at a
 * small fraction of this speed.
 */
export class CsvSplitter {
  rest = ''
  /** A long record is not scanned again until this much is there, which keeps the work linear. */
  #retryAt = 0
  /** Without one in `rest`, no row can have ended. */
  #hasLineBreak = false
  #line: number
  readonly #delimiter: number
  readonly #quoting: Quoting
  readonly #maxLength: number
  readonly #maxCells: number
  readonly #skipped: CsvOptions['skipped']
  readonly #inBatches: boolean

  constructor(delimiter: string, options: CsvOptions = {}) {
    this.#delimiter = delimiter.charCodeAt(0)
    this.#line = options.line ?? 1
    this.#quoting = options.quoting ?? 'double'
    this.#maxLength = options.maxLength ?? Infinity
    this.#maxCells = options.maxCells ?? Infinity
    this.#skipped = options.skipped
    this.#inBatches = options.inBatches ?? false
  }

  /** With `last`, the text ends here. */
  push(more: string, last = false): CsvRows {
    const result: CsvRows = { rows: [], lines: [], quoted: [] }
    this.rest += more
    const text = this.rest
    this.#hasLineBreak ||= hasLineBreak(more)
    const mayHaveEnded = this.#hasLineBreak || text.length > this.#maxLength
    if (!last && (text.length < this.#retryAt || !mayHaveEnded)) return result
    let at = 0
    let isFull = false
    while (at < text.length && !isFull) {
      if (this.#skipped) at = this.#afterBlankLines(text, at)
      if (at === text.length) break
      const end = this.#row(text, at, last, result)
      const reached = end < 0 ? text.length : end
      if (reached - at > this.#maxLength) {
        throw new TooLong(this.#maxLength, this.#line, '; is a quote left open?')
      }
      if (end < 0) break
      at = end
      isFull = this.#inBatches && isFullBatch(result.lines.length, at)
    }
    this.rest = text.slice(at)
    this.#hasLineBreak = hasLineBreak(this.rest)
    this.#retryAt = isFull ? 0 : nextScanAt(this.rest, this.#maxLength)
    return result
  }

  #afterBlankLines(text: string, lineStart: number): number {
    // Spaces are a value in a file of one column, and cells if they are the delimiter.
    const skipsSpaces = this.#skipped === 'blank' && this.#delimiter !== SPACE
    for (let at = lineStart; at < text.length; at++) {
      const character = text.charCodeAt(at)
      if (character === SPACE && skipsSpaces) continue
      // A last carriage return waits, since a line feed may yet follow it.
      if (character === RETURN && at + 1 < text.length) {
        if (text.charCodeAt(at + 1) === NEWLINE) at++
      } else if (character !== NEWLINE) {
        break
      }
      this.#line++
      lineStart = at + 1
    }
    return lineStart
  }

  /** The quote that closes the cell which opens at `opening`, or -1. */
  #closingQuote(text: string, opening: number): number {
    let at = text.indexOf('"', opening + 1)
    if (this.#quoting === 'backslash') {
      while (at >= 0 && text.charCodeAt(at - 1) === BACKSLASH) at = text.indexOf('"', at + 1)
    } else {
      while (at >= 0 && text.charCodeAt(at + 1) === QUOTE) at = text.indexOf('"', at + 2)
    }
    return at
  }

  /** Adds the row that starts at `at` and gives its end, or -1 if it is not all there. */
  #row(text: string, at: number, last: boolean, result: CsvRows): number {
    const delimiter = this.#delimiter
    const cells: (string | null)[] = []
    const hasQuotes = this.#quoting === 'double' || this.#quoting === 'backslash'
    let quoted: number[] | undefined
    let breaks = 1
    for (; ; at++) {
      const start = at
      // One space may follow a delimiter, as when a file is typed.
      const isPadded = text.charCodeAt(at) === SPACE && cells.length > 0 && delimiter !== SPACE
      const opening = isPadded ? at + 1 : at
      let cell: string | null = null
      if (hasQuotes && text.charCodeAt(opening) === QUOTE) {
        at = this.#closingQuote(text, opening)
        if (at < 0 && last) {
          throw new FramingError(
            text.includes('!rowstream-error', opening)
              ? 'the export that made this file broke off here'
              : `a quote is never closed. ${IF_UNQUOTED}`,
            this.#line,
          )
        }
        if (at < 0) return -1
        cell = text.slice(opening + 1, at++)
        if (cell.includes('"')) cell = withoutEscapes(cell, this.#quoting)
        quoted ??= []
        quoted.push(cells.length)
        breaks += countLines(cell)
      }
      const bare = at
      let character = text.charCodeAt(at)
      while (
        at < text.length &&
        character !== delimiter &&
        character !== NEWLINE &&
        character !== RETURN
      ) {
        character = text.charCodeAt(++at)
      }
      if (cell === null) cell = at > start ? text.slice(start, at) : null
      else if (at > bare && text.slice(bare, at).trim() !== '') {
        throw new FramingError(
          'there is text after a closing quote; a quote inside a cell is written twice. ' +
            `${IF_UNQUOTED}, and if a backslash escapes them, _quoting=backslash`,
          this.#line,
        )
      }
      cells.push(cell)
      if (cells.length > this.#maxCells) {
        throw new FramingError(`the row has more than ${this.#maxCells} cells`, this.#line)
      }
      if (character === delimiter) continue
      // A line feed may yet follow a carriage return.
      const lookAhead = character === RETURN ? 1 : 0
      if (!last && at + lookAhead >= text.length) return -1
      result.rows.push(cells)
      result.quoted.push(quoted)
      result.lines.push(this.#line)
      this.#line += breaks
      return at + (character === RETURN && text.charCodeAt(at + 1) === NEWLINE ? 2 : 1)
    }
  }
}

function hasLineBreak(text: string): boolean {
  return text.includes('\n') || text.includes('\r')
}

/** Escapes that are undone at a time, since each takes far more memory than its two characters. */
const PARTS_AT_ONCE = 4096

function withoutEscapes(cell: string, quoting: Quoting): string {
  const escaped = quoting === 'backslash' ? '\\"' : '""'
  let result = ''
  let parts: string[] = []
  let from = 0
  for (let at = cell.indexOf(escaped); at >= 0; at = cell.indexOf(escaped, at + 2)) {
    parts.push(cell.slice(from, at))
    from = at + 1
    if (parts.length < PARTS_AT_ONCE) continue
    result += parts.join('')
    parts = []
  }
  return result + parts.join('') + cell.slice(from)
}
