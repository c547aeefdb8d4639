import { setImmediate as nextTurn } from 'node:timers/promises'
import { RowstreamError } from '../../../core/errors.js'
import type { Chunk, ChunkReader } from '../../../core/rows/row-source.js'
import type { ItemEncoder } from '../format.js'
import { SseEvent } from '../sse/event.js'
import { isRow } from '../sse/reader.js'
import { explainUnwritable } from './item-context.js'
import { discard, isEnvelope, isItemStream, type Items } from './items.js'

interface PumpOptions {
  signal: AbortSignal
  /** Whether each value of the producer is an array of items, which then need no promise each. */
  inBatches: boolean
  /** Whether the format sends what `sse()` makes as it is. Any other gets only its data. */
  takesEvents: boolean
  /** How many items the first chunk has at least, unless it is full or the producer has to wait. */
  firstItems: number
  /** Whether the first chunk is held for them even if the producer has to wait. */
  awaitsFirstItems: boolean
  /** Gets what the producer throws after it was told to stop. */
  onCleanupError(error: unknown): void
}

const CHUNK_LENGTH = 64 * 1024
/**
 * How long a producer that never waits for anything may keep items back, and the event loop to
 * itself.
 */
const MAX_BUSY_MS = 4
/** Items count as quick while the clock moves less than this between two readings. */
const QUICK_MS = 0.1
const QUICK_ITEMS_PER_READING = 16

/**
 * Pulls items while the last chunk is being written. A chunk goes out when it is full or the
 * producer has to wait.
 */
export class ItemPump implements ChunkReader {
  readonly #iterator: AsyncIterator<unknown> | Iterator<unknown>
  readonly #clock = new BusyClock()
  #pulled = 0
  /** Items in the encoder, and those of them that are rows. */
  #added = 0
  #rows = 0
  #due = false
  #end: { error?: unknown } | undefined
  #finished = false
  #wakeReader: (() => void) | undefined
  #wakeProducer: (() => void) | undefined
  readonly #onAbort = (): void => this.#stop({ error: this.options.signal.reason })

  constructor(
    private readonly items: Items,
    private readonly encoder: ItemEncoder,
    private readonly options: PumpOptions,
  ) {
    const { signal } = options
    signal.throwIfAborted()
    this.#iterator =
      Symbol.asyncIterator in items ? items[Symbol.asyncIterator]() : items[Symbol.iterator]()
    signal.addEventListener('abort', this.#onAbort)
    this.#pull().catch((error: unknown) => this.#stop({ error }))
  }

  /** Resolves when `next()` has items or the end to give, and throws if all it has is a failure. */
  async ready(): Promise<void> {
    while (!(this.#due && this.#added > 0) && !this.#end) {
      await new Promise<void>((wake) => {
        this.#wakeReader = wake
      })
    }
    if (this.#added === 0 && this.#end && 'error' in this.#end) throw this.#end.error
  }

  async next(): Promise<Chunk> {
    await this.ready()
    const chunk = {
      bytes: this.encoder.take(),
      rows: this.#rows,
      last: this.#end !== undefined && !('error' in this.#end),
    }
    this.#added = 0
    this.#rows = 0
    this.#due = false
    this.#wakeProducer?.()
    return chunk
  }

  async close(): Promise<void> {
    this.#stop({ error: new Error('The reader was closed.') })
  }

  async #pull(): Promise<void> {
    while (!this.#end) {
      const result = await this.#iterator.next()
      if (this.#end) return
      if (result.done) {
        this.#finished = true
        refuseReturnedRows(result.value, this.#pulled > 0)
        return this.#stop({})
      }
      if (!this.options.inBatches) {
        if (this.#take(result.value)) await this.#handOver()
        continue
      }
      const items = result.value as readonly unknown[]
      for (let index = 0; index < items.length && !this.#end; index++) {
        if (this.#take(items[index])) await this.#handOver()
      }
    }
  }

  /** Gives whether the chunk must go out before the next item is taken. */
  #take(item: unknown): boolean {
    const { firstItems, awaitsFirstItems } = this.options
    const added = this.#add(item)
    const isHeld = awaitsFirstItems && this.#pulled < firstItems
    const startsWait = (added && this.#added === 1) || this.#pulled === firstItems
    if (startsWait && !isHeld) setImmediate(this.#flush)
    const isOverdue = this.#pulled >= firstItems && this.#clock.isOverdue()
    return isOverdue || this.encoder.size >= CHUNK_LENGTH
  }

  readonly #flush = (): void => {
    this.#clock.restart()
    this.#due = true
    this.#wakeReader?.()
  }

  /** Resolves when there is room for more. */
  async #handOver(): Promise<void> {
    this.#flush()
    await nextTurn()
    while (this.encoder.size >= CHUNK_LENGTH && !this.#end) {
      await new Promise<void>((wake) => {
        this.#wakeProducer = wake
      })
    }
  }

  /** Gives false for an item that has no place in the format. */
  #add(item: unknown): boolean {
    this.#pulled++
    if (item instanceof SseEvent && !this.options.takesEvents) {
      item = item.fields.data
      if (item === undefined) return false
    }
    try {
      this.encoder.add(item)
    } catch (error) {
      throw explainUnwritable(error, `item ${this.#pulled}`)
    }
    this.#added++
    if (!(item instanceof SseEvent) || isRow(item.fields)) this.#rows++
    return true
  }

  #stop(end: { error?: unknown }): void {
    if (this.#end) return
    this.#end = end
    this.options.signal.removeEventListener('abort', this.#onAbort)
    this.#wakeReader?.()
    this.#wakeProducer?.()
    // Not awaited: a generator runs its `finally` only after the `await` that it is in.
    if (!this.#finished) discard(this.items, this.#iterator).catch(this.options.onCleanupError)
  }
}

/** What a generator returns is never sent, so rows in it would be lost. */
function refuseReturnedRows(returned: unknown, hasYielded: boolean): void {
  const isList = !hasYielded && Array.isArray(returned) && returned.length > 0
  if (!isList && !isItemStream(returned) && !isEnvelope(returned)) return
  throw new RowstreamError(
    'BAD_ITEM',
    'A generator has returned rows, but only what it yields is sent. ' +
      'Write `yield* rows`, or make it a plain function by taking the star off.',
  )
}

/**
 * Tells when a producer has been busy for too long. Reading the time costs as much as writing two
 * fields, so it is read after each item only while items are slow.
 */
class BusyClock {
  #since = performance.now()
  #lastReading = this.#since
  #itemsUntilReading = 1

  restart(): void {
    this.#since = performance.now()
  }

  /** To be asked after each item. */
  isOverdue(): boolean {
    this.#itemsUntilReading--
    if (this.#itemsUntilReading > 0) return false
    const now = performance.now()
    const isQuick = now - this.#lastReading < QUICK_MS
    this.#itemsUntilReading = isQuick ? QUICK_ITEMS_PER_READING : 1
    this.#lastReading = now
    return now - this.#since > MAX_BUSY_MS
  }
}
