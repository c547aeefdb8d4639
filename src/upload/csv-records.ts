import { shown } from '../../core/errors.js'
import { BadValue, type Cell, type UploadBatch } from '../../db/import/upload.js'
import { type CsvRows, CsvSplitter } from '../formats/csv/splitter.js'
import { FramingError } from '../formats/reader.js'
import { CsvCells } from './csv-cells.js'
import { type CsvHeader, findHeader, impliedHeader, MAX_HEADER_LENGTH } from './csv-header.js'
import { CsvLayout, type CsvRow } from './csv-layout.js'
import { QuotingWatch } from './quoting-watch.js'
import type { ReadingOptions } from './reading-options.js'
import { StrayRows } from './stray-rows.js'

/** A spreadsheet's width, up to which it may pad a row with empty cells. */
const MAX_SPARE_CELLS = 16_384
/** DOS ended its files with it. */
const CTRL_Z = '\x1a'

/** All that reads the rows under one header. */
interface RowReaders {
  header: CsvHeader
  splitter: CsvSplitter
  layout: CsvLayout
  strays: StrayRows
  quoting: QuotingWatch | undefined
  cells: CsvCells
}

/**
 * Turns the text of a CSV file, as a person or a program may have saved it, into records with a cell
 * for each name that is taken from its header.
 */
export class CsvRecords {
  #start = ''
  #holdsEndMark = false
  #readers: RowReaders | undefined
  /** The latest rows, which are the footer if no more follow. */
  readonly #held: CsvRow[] = []

  constructor(
    private readonly options: ReadingOptions,
    private readonly hasByteOrderMark: () => boolean,
  ) {}

  *push(piece: string, last: boolean): Generator<UploadBatch, void, undefined> {
    let text = this.#withoutEndMark(piece)
    if (!this.#readers) {
      this.#start += text
      const header = this.#header(this.#start.slice(0, MAX_HEADER_LENGTH), last)
      if (!header && this.#start.length > MAX_HEADER_LENGTH) {
        const problem = `there is no header in the first ${MAX_HEADER_LENGTH} characters`
        throw new FramingError(problem, 1, true)
      }
      if (!header) return
      this.#readers = this.#readersUnder(header)
      text = this.#start.slice(header.end)
      this.#start = ''
    }
    const { splitter, quoting, strays } = this.#readers
    let split = splitter.push(text, last)
    while (split.rows.length > 0) {
      yield this.#batch(this.#readers, split)
      split = splitter.push('', last)
    }
    if (last) {
      quoting?.finish()
      strays.finish()
    }
  }

  /** The mark is held back, and is text after all if more follows. */
  #withoutEndMark(piece: string): string {
    const text = this.#holdsEndMark ? CTRL_Z + piece : piece
    this.#holdsEndMark = text.endsWith(CTRL_Z)
    return this.#holdsEndMark ? text.slice(0, -1) : text
  }

  #batch({ header, layout, strays, quoting, cells }: RowReaders, split: CsvRows): UploadBatch {
    const rows: Cell[][] = []
    const lines: number[] = []
    for (let index = 0; index < split.rows.length; index++) {
      const next = {
        cells: split.rows[index],
        line: split.lines[index],
        quoted: split.quoted[index],
      }
      const row = strays.isBlank(next) ? undefined : this.#beforeFooter(next)
      if (!row || strays.isStray(row)) continue
      quoting?.see(row)
      rows.push(cells.read(row, layout.placesIn(row)))
      lines.push(row.line)
    }
    return { notation: 'csv', header: layout.names, delimiter: header.delimiter, rows, lines }
  }

  #beforeFooter(row: CsvRow): CsvRow | undefined {
    const { footer } = this.options
    if (!footer) return row
    this.#held.push(row)
    return this.#held.length > footer ? this.#held.shift() : undefined
  }

  #header(text: string, last: boolean): CsvHeader | undefined {
    const { options } = this
    const isCopyText = options.quoting === 'copy' && options.header === undefined
    if (isCopyText && !last && !text.includes('\n') && text.length < MAX_HEADER_LENGTH) {
      return undefined
    }
    const lacksHeader = isCopyText ? !this.#startsWithName(text) : options.header === 'none'
    if (!lacksHeader) return findHeader(text, options, last)
    const names =
      options.columns ??
      options.fields.filter(({ generated }) => !generated).map(({ name }) => name)
    if (names.length === 0) {
      throw new BadValue('it has no header, and nothing else names its cells').at({})
    }
    return impliedHeader(text, names, options, last || text.length === MAX_HEADER_LENGTH)
  }

  /** COPY writes a header only on request. */
  #startsWithName(text: string): boolean {
    const [firstLine] = text.split(/[\r\n]/, 1)
    const cells = firstLine.split(this.options.delimiter as string)
    return cells.some((cell) => this.options.expected.match(cell) !== undefined)
  }

  #readersUnder(header: CsvHeader): RowReaders {
    const { options } = this
    const [title] = header.titles
    if (title !== undefined) {
      options.note(`The text above line ${header.line} was skipped as a title: ${shown(title)}.`)
    }
    const layout = new CsvLayout(header, options)
    const isLikeExport = this.#isLikeExport(header)
    const strays = new StrayRows(header, layout, options, isLikeExport)
    const splitter = new CsvSplitter(header.delimiter, {
      quoting: options.quoting,
      line: header.line + 1,
      maxLength: options.maxLength,
      maxCells: header.names.length + MAX_SPARE_CELLS,
      skipped: strays.skippedLines,
      inBatches: true,
    })
    const isQuotingKnown = options.quoting !== undefined || isLikeExport
    const quoting = isQuotingKnown ? undefined : new QuotingWatch(header, options)
    const cells = new CsvCells(header, layout, options, isLikeExport)
    return { header, splitter, layout, strays, quoting, cells }
  }

  /** Whether the file starts byte for byte as Rowstream's export of the whole table does. */
  #isLikeExport({ names, delimiter, line, end, cells }: CsvHeader): boolean {
    const { all } = this.options.expected
    if (delimiter !== ',' || line !== 1 || this.hasByteOrderMark()) return false
    if (!this.#start.startsWith('\r\n', end - 2) || names.length !== all.length) return false
    return all.every((name, index) => cells[index] === name || cells[index] === `'${name}`)
  }
}
