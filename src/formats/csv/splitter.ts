import { countLines, NEWLINE, QUOTE, SPACE } from '../../../core/json/scan.js'
import { FramingError, nextScanAt } from '../reader.js'

/**
 * Rows of cells, and the line on which each starts. A cell that is empty and has no quotes is
 * `null`.
 */
interface CsvRows {
  rows: (string | null)[][]
  lines: number[]
}

const RETURN = '\r'.charCodeAt(0)

/**
 * Cuts CSV, which arrives in any pieces, into rows. Lines may end in CR, LF or both. csv-parse can
 * tell NULL from the empty string only through a callback for each cell, which bench/ measures at a
 * small fraction of this speed.
 */
export class CsvSplitter {
  rest = ''
  /** A long record is not scanned again until this much is there, which keeps the work linear. */
  #retryAt = 0
  readonly #delimiter: number

  constructor(
    delimiter: string,
    private readonly maxLength = Infinity,
    private line = 1,
  ) {
    this.#delimiter = delimiter.charCodeAt(0)
  }

  /** With `last`, the text ends here. */
  push(more: string, last = false): CsvRows {
    const result: CsvRows = { rows: [], lines: [] }
    this.rest += more
    const text = this.rest
    if (text.length < this.#retryAt && !last) return result
    let at = 0
    while (at < text.length) {
      const end = this.#row(text, at, last, result)
      const reached = end < 0 ? text.length : end
      if (reached - at > this.maxLength) {
        throw new FramingError(
          `the record is longer than ${this.maxLength} characters; is a quote left open?`,
          this.line,
          true,
        )
      }
      if (end < 0) break
      at = end
    }
    this.rest = text.slice(at)
    this.#retryAt = nextScanAt(this.rest, this.maxLength)
    return result
  }

  /** Adds the row that starts at `at` and gives its end, or -1 if it is not all there. */
  #row(text: string, at: number, last: boolean, { rows, lines }: CsvRows): number {
    const delimiter = this.#delimiter
    const cells: (string | null)[] = []
    let breaks = 1
    for (; ; at++) {
      const start = at
      // One space may follow a delimiter, as when a file is typed.
      const opening = text.charCodeAt(at) === SPACE && cells.length > 0 ? at + 1 : at
      let cell: string | null = null
      if (text.charCodeAt(opening) === QUOTE) {
        at = text.indexOf('"', opening + 1)
        while (at >= 0 && text.charCodeAt(at + 1) === QUOTE) at = text.indexOf('"', at + 2)
        if (at < 0 && last) {
          throw new FramingError(
            text.includes('!rowstream-error', opening)
              ? 'the export that made this file broke off here'
              : 'a quote is never closed',
            this.line,
          )
        }
        if (at < 0) return -1
        cell = text.slice(opening + 1, at++)
        if (cell.includes('"')) cell = cell.replaceAll('""', '"')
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
          'there is text after a closing quote; a quote inside a cell is written twice',
          this.line,
        )
      }
      cells.push(cell)
      if (character === delimiter) continue
      // A line feed may yet follow a carriage return.
      const lookAhead = character === RETURN ? 1 : 0
      if (!last && at + lookAhead >= text.length) return -1
      rows.push(cells)
      lines.push(this.line)
      this.line += breaks
      return at + (character === RETURN && text.charCodeAt(at + 1) === NEWLINE ? 2 : 1)
    }
  }
}
