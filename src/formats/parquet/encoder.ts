// A Parquet file: row groups, and a footer that says where they are. hyparquet-writer compresses
// the pages and writes the metadata, by functions that it does not document: its own writer takes
// an array of JavaScript values for each column, where this one has their bytes.
//
// A row group has one column after another, so none of it can be sent until all of it is there.
// What must stay true: however many readers stall, their row groups take bounded memory.

import { ByteWriter } from 'hyparquet-writer'
import { writeMetadata } from 'hyparquet-writer/src/metadata.js'
import { PARQUET_BYTES } from '../../../core/budgets.js'
import { type BatchEncoder, BatchWriter } from '../columns/batch-writer.js'
import { Bytes } from '../columns/bytes.js'
import { type Field, typeInFile } from '../columns/field-types.js'
import type { Vector } from '../columns/vector.js'
import type { Writer, WriterOptions } from '../format.js'
import { ColumnChunk } from './column-chunk.js'
import { type RowGroup, schemaOf } from './schema.js'

const MAGIC = Buffer.from('PAR1')
/** A row group ends with the batch that brings it to one of these. */
const GROUP_ROWS = 250_000
const GROUP_BYTES = 4 * 1024 * 1024
const SMALL_GROUP_BYTES = 256 * 1024

let heldByAll = 0

export function parquetWriter({ numbers }: WriterOptions): Writer {
  return new BatchWriter(
    (fields) => new ParquetEncoder(fields),
    (column) => typeInFile(column, numbers),
  )
}

class ParquetEncoder implements BatchEncoder {
  readonly #groups: RowGroup[] = []
  #chunks: ColumnChunk[] = []
  /** By column. */
  #pages: Bytes[]
  #rowsInGroup = 0
  /** The bytes of the file so far. */
  #offset = 0
  #held = 0

  constructor(private readonly fields: readonly Field[]) {
    this.#pages = fields.map(() => new Bytes())
  }

  batch(vectors: readonly Vector[], out: Bytes): void {
    if (this.#rowsInGroup === 0) {
      this.#chunks = this.fields.map((field, index) => new ColumnChunk(field, this.#pages[index]))
    }
    for (const [index, chunk] of this.#chunks.entries()) chunk.add(vectors[index])
    this.#rowsInGroup += vectors[0].length

    const isCrowded = heldByAll > PARQUET_BYTES
    const fullSize = isCrowded ? SMALL_GROUP_BYTES : GROUP_BYTES
    if (this.#rowsInGroup >= GROUP_ROWS || this.#groupSize() >= fullSize) {
      this.#writeGroup(out)
      if (isCrowded) this.#pages = this.fields.map(() => new Bytes())
    }
    this.#hold(this.#pages.reduce((sum, pages) => sum + pages.capacity, out.capacity))
  }

  finish(out: Bytes): void {
    if (this.#rowsInGroup > 0) this.#writeGroup(out)
    this.#open(out)
    const footer = new ByteWriter()
    writeMetadata(footer, {
      version: 2,
      created_by: 'rowstream',
      schema: schemaOf(this.fields),
      num_rows: this.#groups.reduce((sum, group) => sum + group.num_rows, 0n),
      row_groups: this.#groups,
      metadata_length: 0,
    })
    out.append(footer.getBytes())
    out.append(MAGIC)
  }

  close(): void {
    this.#hold(0)
  }

  #groupSize(): number {
    return this.#chunks.reduce((sum, chunk) => sum + chunk.size, 0)
  }

  #hold(bytes: number): void {
    heldByAll += bytes - this.#held
    this.#held = bytes
  }

  #open(out: Bytes): void {
    if (this.#offset > 0) return
    out.append(MAGIC)
    this.#offset = MAGIC.length
  }

  #writeGroup(out: Bytes): void {
    this.#open(out)
    out.reserve(this.#groupSize())
    const start = this.#offset
    let uncompressed = 0n
    const columns = this.#chunks.map((chunk) => {
      const meta_data = chunk.write(this.#offset, out)
      this.#offset += Number(meta_data.total_compressed_size)
      uncompressed += meta_data.total_uncompressed_size
      return { file_offset: 0n, meta_data }
    })
    this.#groups.push({
      columns,
      num_rows: BigInt(this.#rowsInGroup),
      file_offset: BigInt(start),
      total_byte_size: uncompressed,
      total_compressed_size: BigInt(this.#offset - start),
    })
    // The last value may be a Parquet file itself, whose footer must not end a file that is cut here.
    out.appendZeros(1)
    this.#offset++
    this.#chunks = []
    this.#rowsInGroup = 0
  }
}
