// Gathers DataRows into batches of columns, for a format that writes whole batches. An
// application's items become DataRows first, so that both take one way from there.

import { endianness } from 'node:os'
import { RowstreamError } from '../../../core/errors.js'
import type { Column } from '../../../core/rows/row-layout.js'
import type { Chunk } from '../../../core/rows/row-source.js'
import { viewOf } from '../../../core/bytes/cell-writer.js'
import { FIRST_CELL } from '../../../core/bytes/data-row.js'
import type { ItemContext, ItemEncoder, Writer } from '../format.js'
import { ONLY_FIELD } from '../item-fields.js'
import { Bytes } from './bytes.js'
import { type Field, plainType, TYPED_CELLS, type TypeOf } from './field-types.js'
import { ItemRows } from './item-rows.js'
import { Vector } from './vector.js'

/** The part of a writer that knows the format. It appends whatever is ready to be sent to `out`. */
export interface BatchEncoder {
  /** The vectors have at least one row, and are valid only during the call. */
  batch(vectors: readonly Vector[], out: Bytes): void
  finish(out: Bytes): void
  close?(): void
}

/** A batch ends with the row that brings its DataRows to this size. */
const BATCH_BYTES = 1024 * 1024
/** So many rows are read a column at a time, and stay in the processor's cache meanwhile. */
const STRIDE_ROWS = 512
const NOTHING = Buffer.alloc(0)

const cursors = new Int32Array(STRIDE_ROWS)
const starts = new Int32Array(STRIDE_ROWS)

export class BatchWriter implements Writer {
  readonly layout = TYPED_CELLS
  readonly #out = new Bytes()
  #columns: readonly Column[] = []
  #items: ItemRows | undefined
  #file: { vectors: Vector[]; encoder: BatchEncoder } | undefined
  #batchBytes = 0

  constructor(
    private readonly encoderFor: (fields: readonly Field[]) => BatchEncoder,
    private readonly typeOf: TypeOf,
  ) {
    if (endianness() !== 'LE') {
      throw new RowstreamError('NOT_SUPPORTED', 'This format needs a little-endian processor.')
    }
  }

  items(context: ItemContext): ItemEncoder {
    this.#items = new ItemRows(context, this.typeOf)
    return this.#items
  }

  /** Nothing is sent before the first batch, so a failure in that one still has its status. */
  start(columns: readonly Column[]): Buffer {
    this.#columns = columns
    return NOTHING
  }

  rows({ bytes }: Chunk): Buffer {
    this.#out.clear()
    this.#append(bytes)
    return this.#out.written
  }

  /** The result of the last `rows` is still in use, so this one goes behind it. */
  finish(): Buffer {
    const start = this.#out.size
    if (this.#items) this.#append(this.#items.rest())
    const { encoder } = this.#open(false)
    this.#flush()
    encoder.finish(this.#out)
    return this.#out.written.subarray(start)
  }

  close(): void {
    this.#file?.encoder.close?.()
  }

  #open(hasRows: boolean): { vectors: Vector[]; encoder: BatchEncoder } {
    if (this.#file) return this.#file
    const fieldOf = (column: Column): Field => ({
      name: column.name,
      ...this.typeOf(column),
    })
    const ofItems = this.#items?.fields
    const fields = ofItems && (hasRows || ofItems.length > 0) ? ofItems : this.#columns.map(fieldOf)
    if (fields.length === 0 && hasRows) {
      throw new RowstreamError('BAD_ITEM', 'This format cannot hold rows that have no fields.')
    }
    // Readers refuse a file that has no columns.
    const shown = fields.length > 0 ? fields : [{ name: ONLY_FIELD, ...plainType('text') }]
    this.#file = {
      vectors: shown.map((field) => new Vector(field)),
      encoder: this.encoderFor(shown),
    }
    return this.#file
  }

  #append(rows: Buffer): void {
    const source = viewOf(rows)
    const { length } = rows
    for (let at = 0; at < length;) {
      const { vectors } = this.#open(true)
      const start = at
      const end = Math.min(length, start + BATCH_BYTES - this.#batchBytes)
      let count = 0
      for (; at < end && count < STRIDE_ROWS; at += 1 + source.getInt32(at + 1)) {
        cursors[count++] = at + FIRST_CELL
      }
      for (const vector of vectors) vector.append(source, cursors, starts, count)
      this.#batchBytes += at - start
      if (this.#batchBytes >= BATCH_BYTES) this.#flush()
    }
  }

  #flush(): void {
    if (this.#batchBytes === 0) return
    const { vectors, encoder } = this.#open(true)
    encoder.batch(vectors, this.#out)
    for (const vector of vectors) vector.clear()
    this.#batchBytes = 0
  }
}
