import {
  BadValue,
  type Cell,
  type ExpectedField,
  type UploadBatch,
} from '../../../../db/import/upload.js'
import { CsvSplitter } from '../../../formats/csv/splitter.js'
import { unguard } from '../../../formats/csv/reader.js'
import { FramingError } from '../../../formats/reader.js'
import { type CsvHeader, findHeader } from './csv-header.js'

interface CsvOptions {
  fields: readonly ExpectedField[]
  guarded: boolean
  /** What a row of empty cells is. */
  blank: 'skip' | 'null' | undefined
}

const MAX_HEADER_LENGTH = 256 * 1024
/** DOS ended its files with it. */
const CTRL_Z = '\x1a'

/**
 * Turns the text of a CSV file, as a person may have saved it, into records with a cell for each
 * name in its header.
 */
export class CsvRecords {
  #start = ''
  #found: { header: CsvHeader; names: string[]; splitter: CsvSplitter } | undefined

  constructor(
    private readonly options: CsvOptions,
    private readonly maxLength: number,
  ) {}

  push(text: string, last: boolean): UploadBatch | undefined {
    if (text.endsWith(CTRL_Z)) text = text.slice(0, -1)
    if (!this.#found) {
      this.#start += text
      const header = findHeader(
        this.#start.slice(0, MAX_HEADER_LENGTH),
        this.options.fields.map(({ name }) => name),
        last,
      )
      if (!header && this.#start.length > MAX_HEADER_LENGTH) {
        throw new FramingError(
          `there is no header in the first ${MAX_HEADER_LENGTH} characters`,
          1,
          true,
        )
      }
      if (!header) return undefined
      this.#found = {
        header,
        names: header.names.filter((name) => name !== null),
        splitter: new CsvSplitter(header.delimiter, this.maxLength, header.line + 1),
      }
      text = this.#start.slice(header.end)
      this.#start = ''
    }
    const { header, names, splitter } = this.#found
    const batch = {
      notation: 'csv' as const,
      header: names,
      delimiter: header.delimiter,
      rows: [] as Cell[][],
      lines: [] as number[],
    }
    const { rows, lines } = splitter.push(text, last)
    rows.forEach((cells, index) => {
      if (this.#isBlank(cells, names, lines[index])) return
      batch.rows.push(this.#aligned(cells, header, names.length, lines[index]))
      batch.lines.push(lines[index])
    })
    return batch
  }

  /** Spreadsheets save empty rows, but so does an export of a row that is all NULL. */
  #isBlank(cells: Cell[], names: string[], line: number): boolean {
    const { fields, guarded, blank = guarded ? undefined : 'null' } = this.options
    if (cells.length === 1 && names.length > 1) return !cells[0]?.trim()
    if (cells.some((cell) => cell !== null)) return false
    if (blank) return blank === 'skip'
    const couldBeNulls =
      fields.length > 0 && fields.every(({ name, nullable }) => nullable || !names.includes(name))
    if (!couldBeNulls) return true
    throw new BadValue(
      'this row is empty, and could be a gap or a row of NULLs. ' +
        'Settle it with _blank=skip or _blank=null',
      'AMBIGUOUS_VALUE',
    ).at({ line })
  }

  #aligned(cells: Cell[], { names, padded }: CsvHeader, named: number, line: number): Cell[] {
    if (cells.length !== named || names.length !== named) {
      const needed = names.findLastIndex((name) => name !== null) + 1
      if (cells.length < needed || cells.some((cell, index) => !names[index] && cell?.trim())) {
        throw new BadValue(
          `the row has ${cells.length} cells, but the header names ${named}`,
          'BAD_RECORD',
          'A cell that holds the delimiter needs quotes.',
        ).at({ line })
      }
      cells = cells.filter((_, index) => names[index])
    }
    for (let index = 0; index < cells.length; index++) {
      let cell = cells[index]
      if (padded && index > 0 && cell?.[0] === ' ') cell = cell.slice(1) || null
      cells[index] = this.options.guarded && cell ? unguard(cell) : cell
    }
    return cells
  }
}
