// Rows of a CSV file that are no records: gaps, repeated headers and footers. One is skipped only if
// it cannot be data, or the sender has said so.
import { shown } from '../../core/errors.js'
import { BadValue, type Cell } from '../../db/import/upload.js'
import type { CsvHeader } from './csv-header.js'
import type { CsvLayout, CsvRow } from './csv-layout.js'
import type { ReadingOptions } from './reading-options.js'

const BYTE_ORDER_MARK = '\ufeff'
const [ZERO, NINE] = Buffer.from('09')
const PSQL_FOOTER = /^\((\d+) rows?\)$/
const PSQL_RULER = /^-+(?:\+-+)+$/
const TOTAL = /^\s*(?:(?:grand |sub)?totals?|sum|summe|gesamt|totale|totaal)\s*:?\s*$/i
const SKIP_FOOTER = 'Give _footer=1 to leave out the last row.'

function startsWithDigit(cell: Cell | undefined): boolean {
  const first = cell?.charCodeAt(0) ?? 0
  return first >= ZERO && first <= NINE
}

export class StrayRows {
  /** What a row of empty cells is. */
  readonly #blank: 'skip' | 'null' | 'ambiguous'
  /** Whether `#blank` is a guess that the sender has yet to be told of. */
  #guessesNulls = false
  readonly #firstNamed: number
  readonly #hasNumericName: boolean
  #records = 0
  #latest: CsvRow | undefined

  constructor(
    private readonly header: CsvHeader,
    private readonly layout: CsvLayout,
    private readonly options: ReadingOptions,
    private readonly isLikeExport: boolean,
  ) {
    this.#firstNamed = header.names.findIndex((name) => name !== null)
    this.#hasNumericName = header.names.some(startsWithDigit)
    // Spreadsheets save empty rows, but so does an export of a row that is all NULL.
    const couldBeNulls =
      options.fields.length > 0 && layout.fields.every((field) => field?.nullable ?? true)
    const given = options.blank ?? (options.guarded ? undefined : 'null')
    if (given) this.#blank = given
    else if (!couldBeNulls) this.#blank = 'skip'
    else if (isLikeExport && options.intoTable) this.#blank = 'null'
    else this.#blank = 'ambiguous'
    this.#guessesNulls = !given && this.#blank === 'null'
  }

  /** Under one name, a blank line is a row with an empty cell. */
  get skippedLines(): 'empty' | 'blank' | undefined {
    if (this.header.names.length > 1) return 'blank'
    return this.#blank === 'skip' ? 'empty' : undefined
  }

  isBlank({ cells, line }: CsvRow): boolean {
    if (cells.length === 1 && this.header.names.length > 1) return !cells[0]?.trim()
    if (cells[0] !== null || cells.some((cell) => cell !== null)) return false
    if (this.#blank === 'ambiguous') {
      throw new BadValue(
        'this row is empty, and could be a gap or a row of NULLs. ' +
          'Settle it with _blank=skip or _blank=null',
        'AMBIGUOUS_VALUE',
      ).at({ line })
    }
    if (this.#guessesNulls) {
      this.#guessesNulls = false
      this.options.note(
        `Empty rows, the first on line ${line}, became rows of NULLs, as in an export. ` +
          'To skip them, give _blank=skip.',
      )
    }
    return this.#blank === 'skip'
  }

  /** Whether a row that is not blank is to be skipped. Throws if it may not be a record either. */
  isStray(row: CsvRow): boolean {
    // Most rows start with a number, and are spared the tests.
    if (this.#hasNumericName || !startsWithDigit(row.cells[this.#firstNamed])) {
      if (this.#repeatsHeader(row)) return true
      if (row.cells.length === 1 && this.#isLayoutOfPsql(row)) return true
      this.#refuseTotals(row)
    }
    this.#records++
    this.#latest = row
    return false
  }

  finish(): void {
    const label = this.#latest?.cells.find((cell) => cell)
    if (!label || this.options.footer !== undefined || !TOTAL.test(label)) return
    this.options.note(
      `The last row starts with ${shown(label)}, and was imported. If it is a footer, ` +
        '_footer=1 leaves it out.',
    )
  }

  #repeatsHeader({ cells, line }: CsvRow): boolean {
    const { header, options } = this
    if (header.line === 0 || options.header === 'first' || !this.#mayBeHeader(cells)) return false
    const names = cells.map((cell) => this.#nameIn(cell))
    const own = header.cells.map((cell) => this.#nameIn(cell))
    if (names.toSorted().join('\n') !== own.toSorted().join('\n')) return false

    const isCertain =
      options.header === 'repeated' ||
      cells[0]?.startsWith(BYTE_ORDER_MARK) ||
      this.layout.fields.some((field) => field?.wordless)
    const settle = 'Give _header=repeated to skip such rows, or _header=first to import them'
    // A list of words may well hold its own heading, and an export has only one header.
    if (!isCertain && (cells.length === 1 || this.isLikeExport)) {
      options.note(`A row that is like the header was imported. ${settle}.`)
      return false
    }
    if (names.some((name, place) => name !== own[place])) {
      const problem = 'this is a second header, with the columns in another order'
      throw new BadValue(problem, 'BAD_RECORD', 'Import each file by itself.').at({ line })
    }
    if (!isCertain) {
      const problem = `this row could be data or a repeated header. ${settle}`
      throw new BadValue(problem, 'AMBIGUOUS_VALUE').at({ line })
    }
    options.note('The header is repeated further down, and was skipped there.')
    return true
  }

  #mayBeHeader(cells: Cell[]): boolean {
    const cell = cells[this.#firstNamed]
    if (!cell || cells.length !== this.header.cells.length) return false
    if (cells[0]?.startsWith(BYTE_ORDER_MARK)) return true
    return this.header.cells.includes(cell) || this.options.expected.has(cell)
  }

  #nameIn(cell: Cell): string {
    const name = (cell ?? '').replace(/^\ufeff(?:"(.*)"$)?/, '$1').trim()
    return this.options.expected.match(name) ?? name
  }

  #isLayoutOfPsql({ cells, line, quoted }: CsvRow): boolean {
    const text = cells[0] ?? ''
    if (this.options.quoting === 'copy') return text === '\\.'
    if (quoted || this.isLikeExport) return false
    if (this.#records === 0 && this.header.names.length > 1 && PSQL_RULER.test(text)) {
      const problem = 'this is a table that psql has aligned for reading'
      throw new BadValue(problem, 'BAD_RECORD', 'Run psql with --csv.').at({ line })
    }
    if (text[0] !== '(' || this.options.footer !== undefined) return false
    const count = PSQL_FOOTER.exec(text)?.[1]
    const isFooter = this.header.names.length > 1 ? !!count : Number(count) === this.#records
    if (!isFooter) return false
    throw new BadValue(`${shown(text)} is psql's footer`, 'BAD_RECORD', SKIP_FOOTER).at({ line })
  }

  #refuseTotals({ cells, line }: CsvRow): void {
    const [field] = this.layout.fields
    const label = cells[this.layout.places[0]]
    if (!field?.wordless || !label || !TOTAL.test(label)) return
    const problem = `this row starts with ${shown(label)}, so it is a footer of totals, not a record`
    throw new BadValue(problem, 'BAD_RECORD', SKIP_FOOTER).at({ line })
  }
}
