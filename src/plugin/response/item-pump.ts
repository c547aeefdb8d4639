import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Chunk, ChunkReader } from '../../../core/rows/row-source.js'
import type { ItemEncoder } from './item-encoder.js'

export type Items = AsyncIterable<unknown> | Iterable<unknown>

const CHUNK_LENGTH = 32 * 1024
/** How long a producer that never waits for anything may keep items back, and the event loop to itself. */
const MAX_BUSY_MS = 4

/** Pulls items while the last chunk is being written. A chunk goes out when it is full or the producer has to wait. */
export class ItemPump implements ChunkReader {
  readonly #iterator: AsyncIterator<unknown> | Iterator<unknown>
  #text = ''
  #rows = 0
  #due = false
  #end: { error?: unknown } | undefined
  #finished = false
  #wakeReader: (() => void) | undefined
  #wakeProducer: (() => void) | undefined
  readonly #onAbort = (): void => this.#stop({ error: this.signal.reason })

  /** `onCleanupError` gets what the producer throws after it was told to stop. */
  constructor(
    private readonly items: Items,
    private readonly encoder: ItemEncoder,
    private readonly signal: AbortSignal,
    private readonly onCleanupError: (error: unknown) => void,
  ) {
    signal.throwIfAborted()
    this.#iterator =
      Symbol.asyncIterator in items ? items[Symbol.asyncIterator]() : items[Symbol.iterator]()
    signal.addEventListener('abort', this.#onAbort)
    this.#pull().catch((error: unknown) => this.#stop({ error }))
  }

  /** Resolves when `next()` has items or the end to give, and throws if all it has is a failure. */
  async ready(): Promise<void> {
    while (!(this.#due && this.#rows > 0) && !this.#end)
      await new Promise<void>((wake) => (this.#wakeReader = wake))
    if (this.#rows === 0 && this.#end && 'error' in this.#end) throw this.#end.error
  }

  async next(): Promise<Chunk> {
    await this.ready()
    const chunk = {
      bytes: Buffer.from(this.#text),
      rows: this.#rows,
      last: this.#end !== undefined && !('error' in this.#end),
    }
    this.#text = ''
    this.#rows = 0
    this.#due = false
    this.#wakeProducer?.()
    return chunk
  }

  async close(): Promise<void> {
    this.#stop({ error: new Error('The reader was closed.') })
  }

  async #pull(): Promise<void> {
    let busySince = performance.now()
    const flush = (): void => {
      busySince = performance.now()
      this.#due = true
      this.#wakeReader?.()
    }
    while (!this.#end) {
      const result = await this.#iterator.next()
      if (this.#end) return
      if (result.done) {
        this.#finished = true
        return this.#stop({})
      }
      const text = this.encoder.encode(result.value)
      this.#text += text
      if (text !== '' && this.#rows++ === 0) setImmediate(flush)
      if (this.#text.length >= CHUNK_LENGTH || performance.now() - busySince > MAX_BUSY_MS) {
        flush()
        await nextTurn()
        while (this.#text.length >= CHUNK_LENGTH && !this.#end)
          await new Promise<void>((wake) => (this.#wakeProducer = wake))
      }
    }
  }

  #stop(end: { error?: unknown }): void {
    if (this.#end) return
    this.#end = end
    this.signal.removeEventListener('abort', this.#onAbort)
    this.#wakeReader?.()
    this.#wakeProducer?.()
    // Not awaited: a generator runs its `finally` only after the `await` that it is in.
    if (!this.#finished) discard(this.items, this.#iterator).catch(this.onCleanupError)
  }
}

/** Tells a producer that no more items are wanted. */
export async function discard(
  items: Items,
  iterator?: AsyncIterator<unknown> | Iterator<unknown>,
): Promise<void> {
  // A Node stream's iterator would destroy it only after its pending read.
  if ('destroy' in items && typeof items.destroy === 'function') items.destroy()
  else if (!iterator && items instanceof ReadableStream) await items.cancel()
  await (iterator ?? (items as Partial<AsyncIterator<unknown>>)).return?.()
}
