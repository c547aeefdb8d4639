import { WIDE_ROW_BUFFER_BYTES } from '../../core/budgets.js'
import { viewOf } from '../../core/bytes/cell-writer.js'
import type { Chunk, ChunkReader } from '../../core/rows/row-source.js'
import type { Output, RowEncoder } from '../wire/encoder-types.js'
import { HUGE_MESSAGE_BYTES } from '../wire/message-joiner.js'
import { messageEnd } from '../wire/messages.js'
import { newSlab, NO_SLAB, recycle, type Slab, SLAB_BYTES, slabSizeFor, takeSlab } from './slabs.js'

/**
 * Rows that are ready for the reader. A huge row waits as its DataRow, and is encoded when its turn
 * comes.
 */
interface Sealed {
  bytes: Buffer
  rows: number
  slab?: Slab
  encodeHuge?: () => Promise<Buffer>
}

/** How long rows wait for more to fill their slab. */
const GATHER_MS = 2

/** Wide rows are encoded in it. */
let scratch = NO_SLAB

/**
 * Rows between PostgreSQL, which pushes them, and a reader, who pulls them. They are encoded, or
 * stay DataRows for a reader of objects. Buffers are reused.
 */
export class RowQueue implements ChunkReader {
  /** Bytes taken by the reader so far. */
  consumed = 0
  closed = false
  readonly #output: Output
  #slab = NO_SLAB
  readonly #sealed: Sealed[] = []
  #sealedBytes = 0
  #sealedRows: number
  #lent: Slab | undefined
  #lastRow: Buffer = NO_SLAB.bytes
  #roomForLastRow: Buffer = NO_SLAB.bytes
  #due = false
  #isWithheld = false
  #gather: NodeJS.Timeout | undefined
  #end: { error?: unknown } | undefined
  #producer: Promise<void> | undefined
  #wakeReader: (() => void) | undefined
  #waitingForRoom: { bytes: number; wake(): void } | undefined

  constructor(
    private readonly encode: RowEncoder,
    { rows = 0, positionPrefix = '' } = {},
  ) {
    this.#output = { view: NO_SLAB.view, length: 0, rows, positionPrefix, lastRow: 0, wanted: 0 }
    this.#sealedRows = rows
  }

  /** Bytes waiting for the reader. */
  get size(): number {
    return this.#sealedBytes + this.#output.length
  }

  get rows(): number {
    return this.#output.rows
  }

  /** Starts with the last DataRow appended. */
  get lastRow(): Buffer {
    return this.#lastRow
  }

  /** The queue ends as `producer` does. */
  fillBy(producer: Promise<void>): void {
    this.#producer = producer.then(
      () => this.#finish({}),
      (error: unknown) => this.#finish({ error }),
    )
  }

  /** Encodes at least one of the whole DataRows from `at` on, and returns where it stopped. */
  append(bytes: Buffer, at: number, end: number): number {
    const output = this.#output
    const source = viewOf(bytes)
    let next = this.encode(source, at, end, output)
    if (next === at) {
      this.#seal()
      const rowEnd = messageEnd(bytes, at, end)
      if (rowEnd - at > HUGE_MESSAGE_BYTES && this.encode.huge) {
        this.#appendHuge(bytes.subarray(at, rowEnd), this.encode.huge)
        return rowEnd
      }
      if (output.wanted > SLAB_BYTES / 2) {
        next = this.#appendWide(source, at, end)
      } else {
        this.#use(takeSlab(slabSizeFor(output.wanted)))
        next = this.encode(source, at, end, output)
      }
    }
    if (next - output.lastRow > this.#roomForLastRow.length) {
      // Not from Node's pool, of which each open stream would keep 8 KB alive.
      this.#roomForLastRow = Buffer.allocUnsafeSlow(2 * (next - output.lastRow))
    }
    bytes.copy(this.#roomForLastRow, 0, output.lastRow, next)
    this.#lastRow = this.#roomForLastRow
    if (this.#sealed.length > 0) this.#wakeReader?.()
    else this.#flushSoon()
    return next
  }

  /** Lets the reader have the rows that are in, however few. */
  flush(): void {
    this.#due = true
    this.#wakeReader?.()
  }

  /** Keeps all rows from the reader until `release`, or a good end. A failure drops them. */
  withhold(): void {
    this.#isWithheld = true
  }

  release(): void {
    if (!this.#isWithheld) return
    this.#isWithheld = false
    this.flush()
  }

  /** Moves the rows of a queue that nobody reads to the end of this one. */
  takeOver(other: RowQueue): void {
    if (other.rows === 0) return
    this.#seal()
    other.#seal()
    this.#sealed.push(...other.#sealed.splice(0))
    this.#sealedBytes += other.#sealedBytes
    this.#output.rows += other.rows
    this.#sealedRows = this.#output.rows
    this.#lastRow = other.#lastRow
    this.#wakeReader?.()
  }

  /** Resolves when no more than `bytes` are waiting, or the reader has gone. */
  async room(bytes: number): Promise<void> {
    if (this.size <= bytes || this.closed) return
    await new Promise<void>((wake) => {
      this.#waitingForRoom = { bytes, wake }
    })
  }

  /** Resolves when `next()` has rows or the end to give, and throws if all it has is a failure. */
  async ready(): Promise<void> {
    while (!this.#hasRowsToGive() && !this.#end) {
      // Rows that came in behind a full slab have no timer yet, and the producer may be waiting for
      // their room.
      if (this.size > 0) this.#flushSoon()
      await new Promise<void>((wake) => {
        this.#wakeReader = wake
      })
    }
    const hasNothing = this.size === 0 || this.#isWithheld
    if (hasNothing && this.#end && 'error' in this.#end) throw this.#end.error
  }

  async next(): Promise<Chunk> {
    recycle(this.#lent)
    this.#lent = undefined
    await this.ready()
    if (this.#sealed.length === 0) this.#seal()
    const { bytes, rows, slab, encodeHuge }: Sealed = this.#sealed.shift() ?? {
      bytes: NO_SLAB.bytes,
      rows: 0,
    }
    const encoded = encodeHuge ? await encodeHuge() : bytes
    this.#lent = slab
    this.#sealedBytes -= bytes.length
    this.consumed += bytes.length
    if (this.#waitingForRoom && this.size <= this.#waitingForRoom.bytes) this.#waitingForRoom.wake()
    return { bytes: encoded, rows, last: this.size === 0 && this.#endedWell() }
  }

  async close(): Promise<void> {
    this.closed = true
    this.#waitingForRoom?.wake()
    await this.#producer
    this.#seal()
    for (const { slab } of this.#sealed.splice(0)) recycle(slab)
    // After an early end, the chunk last lent may still be on its way to a socket.
    if (this.#sealedBytes === 0 && this.#endedWell()) recycle(this.#lent)
    this.#lent = undefined
  }

  #hasRowsToGive(): boolean {
    if (this.#isWithheld) return false
    return this.#sealed.length > 0 || (this.#due && this.size > 0)
  }

  #endedWell(): boolean {
    return this.#end !== undefined && !('error' in this.#end)
  }

  /** Unless their slab fills first. */
  #flushSoon(): void {
    this.#gather ??= setTimeout(() => this.flush(), GATHER_MS)
  }

  #finish(end: { error?: unknown }): void {
    this.#end = this.closed ? { error: new Error('The reader was closed.') } : end
    clearTimeout(this.#gather)
    this.#wakeReader?.()
  }

  /**
   * Room for the worst case would leave most of a slab empty, so wide rows get a buffer of their
   * true size.
   */
  #appendWide(source: DataView, at: number, end: number): number {
    const output = this.#output
    const room = scratch.bytes.length >= output.wanted ? scratch : newSlab(output.wanted)
    if (room.bytes.length <= WIDE_ROW_BUFFER_BYTES) scratch = room
    output.view = room.view
    const next = this.encode(source, at, end, output)
    const fits = output.length > SLAB_BYTES / 2 && output.length <= SLAB_BYTES
    this.#use(takeSlab(fits ? SLAB_BYTES : output.length))
    room.bytes.copy(this.#slab.bytes, 0, 0, output.length)
    this.#seal()
    return next
  }

  #appendHuge(row: Buffer, encode: NonNullable<RowEncoder['huge']>): void {
    const { rows, positionPrefix } = this.#output
    this.#sealed.push({
      bytes: row,
      rows: 1,
      encodeHuge: () => encode(row, { rows, positionPrefix }),
    })
    this.#sealedBytes += row.length
    this.#output.rows++
    this.#sealedRows++
    this.#lastRow = row
    this.#wakeReader?.()
  }

  #use(slab: Slab): void {
    this.#slab = slab
    this.#output.view = slab.view
  }

  #seal(): void {
    const { length, rows } = this.#output
    if (length > 0) {
      this.#sealed.push({
        bytes: this.#slab.bytes.subarray(0, length),
        rows: rows - this.#sealedRows,
        slab: this.#slab,
      })
    }
    this.#sealedBytes += length
    this.#sealedRows = rows
    this.#output.length = 0
    this.#use(NO_SLAB)
    clearTimeout(this.#gather)
    this.#gather = undefined
    this.#due = false
  }
}
