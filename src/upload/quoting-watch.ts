// Tab-separated files come in three kinds that look alike: quoted as CSV is, not quoted at all, and
// with COPY's backslashes. They are read as the first, and this watches for signs of the others.
import { shown } from '../../core/errors.js'
import { BadValue } from '../../db/import/upload.js'
import type { CsvHeader } from './csv-header.js'
import type { CsvRow } from './csv-layout.js'
import type { ReadingOptions } from './reading-options.js'

const WINDOWS_PATH = /^[a-z]:\\(?!\\)/i
const ESCAPED_BY_COPY = '\\bfnrtv'
const LINE_END = /\r\n|\r|\n/
/** A longer cell is judged by its start. */
const MAX_JUDGED = 64 * 1024
const QUOTES_OR_TEXT = 'Give _quoting=none if quotes are plain text, or else _quoting=double'

export class QuotingWatch {
  /** Commas and semicolons come from spreadsheets and the like, which all quote. */
  readonly #mayBeUnquoted: boolean
  #sawQuoted = false
  #sawBareQuote = false
  #sawOtherBackslash = false
  #firstEscape: { cell: string; line: number } | undefined
  #notedJoin = false

  constructor(
    private readonly header: CsvHeader,
    private readonly options: ReadingOptions,
  ) {
    this.#mayBeUnquoted = header.delimiter !== ',' && header.delimiter !== ';'
  }

  see(row: CsvRow): void {
    if (row.quoted) {
      this.#sawQuoted = true
      if (!this.#notedJoin && this.#mayJoinRows(row)) this.#doubtJoin(row.line)
    }
    if (!this.#mayBeUnquoted) return
    row.cells.forEach((cell, place) => {
      if (cell === null || row.quoted?.includes(place)) return
      if (cell.includes('"')) this.#sawBareQuote = true
      if (cell.includes('\\')) this.#seeBackslashes(cell, row.line)
    })
  }

  finish(): void {
    if (this.#sawQuoted && this.#sawBareQuote) {
      this.options.note(
        `Quotes around cells were taken off, though other cells have bare ones. ${QUOTES_OR_TEXT}.`,
      )
    }
    const escape = this.#firstEscape
    if (!escape || this.#sawQuoted || this.#sawOtherBackslash) return
    throw copyDoubt(escape.cell, escape.line)
  }

  /** Whether the record spans lines, each of which would be a whole row if quotes were text. */
  #mayJoinRows({ cells }: CsvRow): boolean {
    const { delimiter, names } = this.header
    if (names.length === 1 || !cells.some((cell) => cell?.includes('\n'))) return false
    const text = cells.map((cell) => cell?.slice(0, MAX_JUDGED)).join(delimiter)
    const lines = text.split(LINE_END).filter((line) => line !== '')
    return lines.length > 1 && lines.every((line) => line.split(delimiter).length === names.length)
  }

  #doubtJoin(line: number): void {
    const problem = 'a quote here joins lines that could each be a row'
    if (this.#mayBeUnquoted) {
      throw new BadValue(`${problem}. ${QUOTES_OR_TEXT}`, 'AMBIGUOUS_VALUE').at({ line })
    }
    this.#notedJoin = true
    this.options.note(`Line ${line}: ${problem}. They were read as one. ${QUOTES_OR_TEXT}.`)
  }

  #seeBackslashes(cell: string, line: number): void {
    if (cell === this.options.nullWord) return
    if (cell === '\\N') throw copyDoubt(cell, line)
    if (WINDOWS_PATH.test(cell) || !hasOnlyEscapes(cell)) this.#sawOtherBackslash = true
    else this.#firstEscape ??= { cell, line }
  }
}

function hasOnlyEscapes(cell: string): boolean {
  for (let at = cell.indexOf('\\'); at >= 0; at = cell.indexOf('\\', at + 2)) {
    if (at + 1 === cell.length || !ESCAPED_BY_COPY.includes(cell[at + 1])) return false
  }
  return true
}

function copyDoubt(cell: string, line: number): Error {
  return new BadValue(
    `${shown(cell)} looks like the text format of PostgreSQL's COPY. Give _quoting=copy if it is, ` +
      'or _quoting=double or _quoting=none if backslashes are plain text',
    'AMBIGUOUS_VALUE',
  ).at({ line })
}
