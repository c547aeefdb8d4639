// Writes rows as the sheets of an xlsx file, a piece at a time.
//
// What must stay true: the parts that make the archive a workbook come after the last row. A program
// that repairs a cut file from the entries that it can find then has no workbook to show, unless it
// has every row.

import type { Column, RowLayout } from '../../../core/rows/row-layout.js'
import type { Chunk } from '../../../core/rows/row-source.js'
import type { ItemContext, ItemEncoder, Writer, WriterOptions } from '../format.js'
import { Archive } from './archive.js'
import { Cells } from './cells.js'
import { databaseRows, type NextRow } from './database-rows.js'
import { ItemLines, itemRows } from './item-rows.js'
import { MAX_COLUMNS, type SizeLimits, tooManyColumns } from './limits.js'
import { type Extent, sheetClosing, sheetOpening, sheetPath, workbookParts } from './parts.js'
import { RowXml } from './row-xml.js'

/** The XML that is deflated at once. The first piece of a sheet also settles its columns' widths. */
const PIECE_BYTES = 256 * 1024
/** Rows that come slowly are sent this often, so that no proxy takes the stream for idle. */
const MAX_HELD_MS = 1000
const NOTHING = Buffer.alloc(0)

export class Workbook implements Writer {
  readonly layout: RowLayout
  readonly #archive: Archive
  readonly #finishedSheets: Extent[] = []
  #rowsOf = databaseRows
  #xml!: RowXml
  #columns!: readonly Cells[]
  #openChunk!: (chunk: Buffer) => NextRow
  /** The rows of the current sheet, and those of its bytes that the archive has. */
  #sheet = { rows: 0, bytes: 0 }
  #lastPieceAt = 0

  constructor(
    private readonly limits: SizeLimits,
    private readonly numbers: WriterOptions['numbers'],
  ) {
    this.layout = { id: `xlsx ${numbers}`, needsDigits: numbers === 'native' }
    this.#archive = new Archive(limits.fileBytes)
  }

  items(context: ItemContext): ItemEncoder {
    this.#rowsOf = itemRows
    return new ItemLines(context)
  }

  start(columns: readonly Column[]): Buffer {
    if (columns.length > MAX_COLUMNS) throw tooManyColumns(columns.length)
    this.#xml = new RowXml(columns.length)
    this.#columns = columns.map(
      (column, index) => new Cells(column, index, this.#xml, this.numbers === 'native'),
    )
    this.#openChunk = this.#rowsOf(this.#columns)
    this.#lastPieceAt = performance.now()
    this.#startSheet()
    return NOTHING
  }

  async rows({ bytes, rows }: Chunk): Promise<Buffer> {
    const nextRow = this.#openChunk(bytes)
    for (let left = rows; left > 0;) {
      if (this.#isSheetFull()) {
        await this.#endSheet()
        this.#startSheet()
      }
      left -= this.#fillPiece(nextRow, left)
      if (this.#xml.size >= PIECE_BYTES) await this.#sendPiece()
    }
    if (performance.now() - this.#lastPieceAt > MAX_HELD_MS) {
      await this.#sendPiece()
      await this.#archive.flush()
    }
    return this.#archive.take()
  }

  async finish(): Promise<Buffer> {
    await this.#endSheet()
    for (const [path, xml] of workbookParts(this.#finishedSheets)) {
      await this.#archive.add(path, xml)
    }
    return this.#archive.end()
  }

  /** Writes from one to `most` rows, and gives their number. */
  #fillPiece(nextRow: NextRow, most: number): number {
    let count = 0
    do {
      this.#writeRow(nextRow)
      count++
    } while (count < most && this.#xml.size < PIECE_BYTES && !this.#isSheetFull())
    return count
  }

  #writeRow(writeCells: () => void): void {
    this.#sheet.rows++
    this.#xml.startRow(this.#sheet.rows)
    writeCells()
    this.#xml.endRow()
  }

  #isSheetFull(): boolean {
    const { rows, bytes } = this.#sheet
    return rows >= this.limits.sheetRows || bytes + this.#xml.size >= this.limits.sheetBytes
  }

  #startSheet(): void {
    this.#sheet = { rows: 0, bytes: 0 }
    this.#writeRow(() => this.#columns.forEach((cells) => cells.header()))
  }

  async #sendPiece(): Promise<void> {
    if (this.#sheet.bytes === 0) {
      const opening = Buffer.from(sheetOpening(this.#columns.map((cells) => cells.width)))
      await this.#archive.open(sheetPath(this.#finishedSheets.length))
      await this.#archive.write(opening, false)
      this.#sheet.bytes += opening.length
    }
    const { bytes, release } = this.#xml.take()
    this.#sheet.bytes += bytes.length
    await this.#archive.write(bytes, false, release)
    this.#lastPieceAt = performance.now()
  }

  async #endSheet(): Promise<void> {
    const extent = { columns: this.#columns.length, rows: this.#sheet.rows }
    await this.#sendPiece()
    await this.#archive.write(Buffer.from(sheetClosing(extent)), true)
    this.#finishedSheets.push(extent)
  }
}
