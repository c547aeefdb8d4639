// Which cell of a row belongs to which field. A cell that holds something is left out only if the
// sender asked for that, or is told of it.
import { shown } from '../../core/errors.js'
import { BadValue, type Cell, type ExpectedField } from '../../db/import/upload.js'
import type { CsvHeader } from './csv-header.js'
import type { ReadingOptions } from './reading-options.js'

export interface CsvRow {
  cells: Cell[]
  line: number
  /** The places of the cells that had quotes. */
  quoted: number[] | undefined
}

const NUMBER_WITH_COMMAS = /^[^\p{L},]*\d(?:,[\d.]+)+[^\p{L},]*$/u

export class CsvLayout {
  /** Of the fields that are taken. */
  readonly names: string[]
  /** For each of `names`, what is known of it. */
  readonly fields: (ExpectedField | undefined)[]
  /** For each of `names`, its place in a row. */
  #places: number[]
  /** The header's names, each at its place in a row. */
  #heads: Cell[]
  /** Cells before the first name: the index of pandas, or the row names of R. */
  #indexWidth: number
  #neededWidth: number
  #isFirstRow = true
  #notedIndex: boolean

  constructor(
    private readonly header: CsvHeader,
    private readonly options: ReadingOptions,
  ) {
    const { columns, fields } = options
    this.#heads = header.names
    this.names = header.names.filter(
      (name): name is string => name !== null && (columns?.includes(name) ?? true),
    )
    if (options.intoTable) this.#checkNames()
    const places = new Map(header.names.map((name, place) => [name, place]))
    const known = new Map(fields.map((field) => [field.name, field]))
    this.fields = this.names.map((name) => known.get(name))
    this.#places = this.names.map((name) => places.get(name) as number)
    this.#indexWidth = header.names.findIndex((name) => name !== null)
    this.#neededWidth = header.names.findLastIndex((name) => name !== null) + 1
    this.#notedIndex = columns !== undefined || options.skipsIndex
    if (options.skipsIndex && this.#indexWidth === 0) this.#shiftPastIndex()
  }

  /** For each of `names`, its place in a row, as far as is known. */
  get places(): readonly number[] {
    return this.#places
  }

  /** The same, once the row has been found to fit the header. */
  placesIn(row: CsvRow): readonly number[] {
    if (this.#isFirstRow && this.#startsWithRowName(row)) this.#shiftPastIndex()
    this.#isFirstRow = false
    const isPlain =
      row.cells.length === this.names.length && this.#heads.length === row.cells.length
    if (!isPlain) this.#checkWidth(row)
    return this.#places
  }

  #checkNames(): void {
    const { columns, expected } = this.options
    const { line } = this.header
    const unknown = this.names.find((name) => !expected.has(name))
    if (unknown !== undefined) {
      const known = this.names.filter((name) => expected.has(name))
      const hint = `To leave it out, give columns=${known.join(',')}.`
      throw new BadValue('the table has no such column', 'UNKNOWN_COLUMN', hint).at({
        line,
        field: unknown,
      })
    }
    const absent = columns?.find((name) => !this.names.includes(name))
    if (absent === undefined) return
    const problem = `columns names ${shown(absent)}, but the header does not`
    throw new BadValue(problem, 'UNKNOWN_COLUMN').at({ line })
  }

  /** R's `write.table` quotes names and row names but not numbers, and has no name for row names. */
  #startsWithRowName({ cells, quoted }: CsvRow): boolean {
    if (!this.header.quotesAll || this.#indexWidth > 0 || !this.options.intoTable) return false
    if (cells.length !== this.#heads.length + 1 || cells.includes(null)) return false
    return quoted?.[0] === 0 && quoted.length < cells.length
  }

  #shiftPastIndex(): void {
    this.#heads = [null, ...this.#heads]
    this.#places = this.#places.map((place) => place + 1)
    this.#indexWidth++
    this.#neededWidth++
  }

  #checkWidth(row: CsvRow): void {
    if (this.#isSplitNumber(row)) row.cells = [row.cells.join(',')]
    const { cells } = row
    if (cells.length < this.#neededWidth) throw this.#misfit(row)
    for (let place = 0; place < cells.length; place++) {
      if (this.#heads[place] || !cells[place]?.trim()) continue
      const isLeftOut = this.options.columns !== undefined && place < this.#heads.length
      if (place < this.#indexWidth) this.#skipIndex(row, place)
      else if (!isLeftOut) throw this.#misfit(row)
    }
  }

  /** A file of one column has no delimiter, so nothing made its writer quote `12,50`. */
  #isSplitNumber({ cells, quoted }: CsvRow): boolean {
    if (this.#heads.length > 1 || this.options.delimiter || quoted) return false
    return this.fields[0]?.wordless === true && NUMBER_WITH_COMMAS.test(cells.join(','))
  }

  #skipIndex({ cells, line }: CsvRow, place: number): void {
    if (this.#notedIndex) return
    const example = shown(cells[place] as string)
    // A handler's caller gets no notes.
    if (!this.options.intoTable) {
      const problem = `${example} is in a column that has no name. To leave it out, give _index=skip`
      throw new BadValue(problem).at({ line })
    }
    this.#notedIndex = true
    this.options.note(
      `The unnamed column at the left was skipped as an index. On line ${line} it has ${example}.`,
    )
  }

  #misfit({ cells, line }: CsvRow): Error {
    const named = this.#heads.filter((name) => name !== null).length
    const source = this.header.line > 0 ? 'the header names' : 'the columns are'
    const problem = `the row has ${cells.length} cells, but ${source} ${named}`
    return new BadValue(problem, 'BAD_RECORD', this.#hintFor(cells)).at({ line })
  }

  #hintFor(cells: Cell[]): string {
    if (this.header.line === 0) {
      return 'List the fields of the file in order, as in columns=id,name.'
    }
    if (cells.length < this.#neededWidth) {
      return 'If the row is a footer, give _footer=1, or as many rows as the footer has.'
    }
    const quote = 'A cell that holds the delimiter needs quotes.'
    if (this.#heads.length === 1) return `${quote} If each line is one cell, give _delimiter=tab.`
    return `${quote} If each row starts with a row name, give _index=skip.`
  }
}
