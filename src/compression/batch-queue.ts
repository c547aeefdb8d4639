/**
 * Keeps compressors busy while the next slices are read. A slice is valid only until the next is
 * pulled, so reading on means copying it into a batch. A batch gathers slices only while an earlier
 * part is being compressed, so nothing ever waits for more to come.
 *
 * What must stay true: outputs leave in the order of the slices, and all responses together hold no
 * more than `MAX_BATCHES`. Without a batch, a slice is compressed where it is.
 */
import { SLICE_BYTES } from '../../core/bytes/slices.js'
import type { BodyWriter } from './coding.js'

const BATCH_BYTES = 2 * SLICE_BYTES
const MAX_BATCHES = 8
/** For one response. This leaves one of Node's four threads to files and name look-ups. */
const MAX_PARTS_UNDER_WAY = 3
/** A smaller slice comes from a slow stream, or from one of very many. */
const MIN_SLICE_TO_READ_ON = 48 * 1024

interface StartedPart {
  output: Promise<Buffer>
  /** Absent if the slice itself is being compressed. */
  batch?: Buffer | undefined
}

const spareBatches: Buffer[] = []
let batchesMade = 0

function takeBatch(): Buffer | undefined {
  if (spareBatches.length > 0 || batchesMade === MAX_BATCHES) return spareBatches.pop()
  batchesMade++
  return Buffer.allocUnsafeSlow(BATCH_BYTES)
}

export class BatchQueue {
  readonly #parts: StartedPart[] = []
  #gathering: Buffer | undefined
  #gathered = 0
  /** Holds the output that was shifted last. */
  #lent: Buffer | undefined

  constructor(private readonly writer: BodyWriter) {}

  /** The next output. Undefined if all that was added has been shifted. */
  get oldest(): Promise<Buffer> | undefined {
    return this.#parts[0]?.output
  }

  /** Whether another slice may be pulled. */
  get hasRoom(): boolean {
    const newest = this.#parts.at(-1)
    if (!newest) return true
    return newest.batch !== undefined && this.#parts.length < MAX_PARTS_UNDER_WAY
  }

  add(slice: Buffer): void {
    if (this.#gathered + slice.length > BATCH_BYTES) this.#startGathered()
    const isIdle = this.#parts.length === 0
    if (!isIdle || slice.length >= MIN_SLICE_TO_READ_ON) this.#gathering ??= takeBatch()
    if (!this.#gathering) return this.#start(slice)
    this.#gathered += slice.copy(this.#gathering, this.#gathered)
    if (isIdle) this.#startGathered()
  }

  /** Moves on from the oldest output, which must have settled. It stays valid until `release()`. */
  shift(): void {
    this.#lent = this.#parts.shift()?.batch
    if (this.#parts.length === 0) this.#startGathered()
  }

  release(): void {
    if (this.#lent) spareBatches.push(this.#lent)
    this.#lent = undefined
  }

  /** Resolves when no compressor is at work for it. */
  async close(): Promise<void> {
    // An output that was not released may still be on its way to a socket, so its batch is given up.
    if (this.#lent) batchesMade--
    if (this.#gathering) spareBatches.push(this.#gathering)
    await Promise.allSettled(this.#parts.map(({ output }) => output))
    for (const { batch } of this.#parts) if (batch) spareBatches.push(batch)
  }

  #startGathered(): void {
    if (!this.#gathering) return
    this.#start(this.#gathering.subarray(0, this.#gathered), this.#gathering)
    this.#gathering = undefined
    this.#gathered = 0
  }

  #start(bytes: Buffer, batch?: Buffer): void {
    const output = this.writer.write({ bytes, room: batch })
    // A failure is thrown when its turn comes.
    output.catch(() => {})
    this.#parts.push({ output, batch })
  }
}
