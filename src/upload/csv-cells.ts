// `NA` is a missing value to R, and Namibia to others. Such a word without quotes is NULL where it
// can be nothing else: in a column that holds no words, or in a file that quotes all its text.
import { shown } from '../../core/errors.js'
import { BadValue, type Cell } from '../../db/import/upload.js'
import { unguard } from '../formats/csv/formula-guard.js'
import { fromCopyText } from './copy-text.js'
import type { CsvHeader } from './csv-header.js'
import type { CsvLayout, CsvRow } from './csv-layout.js'
import type { ReadingOptions } from './reading-options.js'

const NULL_WORDS = new Set([
  'NA',
  'N/A',
  'n/a',
  '#N/A',
  '<NA>',
  'NaT',
  'None',
  'NULL',
  'null',
  '\\N',
])
const LONGEST_NULL_WORD = 4
/** Of those, the ones that are seldom meant as text. */
const SELDOM_TEXT = ['NULL', '\\N', '<NA>']
/** What R writes without quotes, besides NA. */
const BARE_IN_R = /^(?:[-+\d.:e ]+|TRUE|FALSE|-?Inf|NaN)$/

interface Sighting {
  line: number
  field: string
}

/** Gives the text of each cell that is taken, or `null`. */
export class CsvCells {
  readonly #asNull = new Set<string>()
  readonly #asText = new Map<string, Sighting>()
  /** Whether the header, and all text so far, is quoted. */
  #quotesText: boolean
  /** The first `NA` in a text column that became NULL on the strength of that. */
  #trustedQuotes: Sighting | undefined
  /** Whether the sender knows that formula guards are removed. */
  #knowsOfGuard: boolean

  constructor(
    private readonly header: CsvHeader,
    private readonly layout: CsvLayout,
    private readonly options: ReadingOptions,
    isLikeExport: boolean,
  ) {
    this.#knowsOfGuard = isLikeExport
    this.#quotesText = header.quotesAll && options.nullWord === undefined && options.intoTable
  }

  read(row: CsvRow, places: readonly number[]): Cell[] {
    const { guarded, nullWord, quoting } = this.options
    const { padded } = this.header
    const taken = places.length === row.cells.length ? row.cells : new Array<Cell>(places.length)
    for (let nth = 0; nth < places.length; nth++) {
      const place = places[nth]
      let cell = row.cells[place]
      if (padded && place > 0 && cell?.[0] === ' ') cell = cell.slice(1) || null
      if (cell && this.#quotesText) this.#watchQuotes(cell, nth, row, place)
      const mayBeNull = nullWord === undefined ? isNullWord(cell) : cell === nullWord
      if (cell && mayBeNull && this.#isNull(cell, nth, row, place)) cell = null
      else if (quoting === 'copy') cell = this.#unescaped(cell ?? '', nth, row)
      else if (guarded && cell) cell = this.#unguarded(cell, row)
      taken[nth] = cell
    }
    return taken
  }

  /** In another program's file, the apostrophe may be part of the text. */
  #unguarded(cell: string, { line }: CsvRow): string {
    const text = unguard(cell)
    if (text === cell || this.#knowsOfGuard) return text
    this.#knowsOfGuard = true
    this.options.note(
      `The apostrophe before text such as ${shown(text)} on line ${line} was removed as a ` +
        'formula guard. If it is part of the text, give _csv=raw.',
    )
    return text
  }

  #unescaped(cell: string, nth: number, { line }: CsvRow): Cell {
    if (cell === this.options.nullWord) return null
    try {
      return fromCopyText(cell)
    } catch (error) {
      throw error instanceof BadValue ? error.at({ line, field: this.layout.names[nth] }) : error
    }
  }

  #watchQuotes(cell: string, nth: number, { quoted }: CsvRow, place: number): void {
    if (this.layout.fields[nth]?.wordless || quoted?.includes(place)) return
    if (cell === 'NA' || BARE_IN_R.test(cell)) return
    this.#quotesText = false
    if (this.#trustedQuotes) throw ambiguous('NA', this.#trustedQuotes)
  }

  #isNull(word: string, nth: number, { line, quoted }: CsvRow, place: number): boolean {
    const { nullWord, intoTable } = this.options
    const wordless = this.layout.fields[nth]?.wordless ?? false
    // As in COPY, quotes make the word text.
    if (!wordless && quoted?.includes(place)) return false
    if (nullWord !== undefined) return true
    // A handler's caller gets no notes, so nothing is guessed for it.
    if (!intoTable) return false

    const sighting = { line, field: this.layout.names[nth] }
    const isMissingInR = !wordless && this.#quotesText && word === 'NA'
    if (isMissingInR) this.#trustedQuotes ??= sighting
    const isNull = wordless || isMissingInR
    if (isNull) this.#sawAsNull(word)
    else this.#sawAsText(word, sighting)
    const asText = this.#asText.get(word)
    if (asText && this.#asNull.has(word)) throw ambiguous(word, asText)
    return isNull
  }

  #sawAsNull(word: string): void {
    if (this.#asNull.has(word)) return
    this.#asNull.add(word)
    this.options.note(`${shown(word)} was read as NULL.`)
  }

  #sawAsText(word: string, sighting: Sighting): void {
    if (this.#asText.has(word)) return
    this.#asText.set(word, sighting)
    if (!SELDOM_TEXT.includes(word)) return
    this.options.note(`${shown(word)} was kept as text. If it means NULL, give _null=${word}.`)
  }
}

function isNullWord(cell: Cell): boolean {
  if (cell === null || cell.length > LONGEST_NULL_WORD) return false
  // Most short cells are numbers, which this spares the look-up.
  const first = cell[0]
  return (first < '0' || first > '9') && NULL_WORDS.has(cell)
}

function ambiguous(word: string, sighting: Sighting): Error {
  return new BadValue(
    `${shown(word)} could be text or a missing value here. Give _null=${word} if it is always ` +
      'NULL, or _null="" if only empty cells are',
    'AMBIGUOUS_VALUE',
  ).at(sighting)
}
