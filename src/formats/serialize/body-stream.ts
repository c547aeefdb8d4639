// What must stay true: however the stream ends, its source is closed before it emits `close`, unless
// the source takes too long for that.

import { Readable } from 'node:stream'
import { streamError } from '../../../core/errors.js'
import { orTimeout } from '../../../core/waiting/or-timeout.js'
import { discard, type Items } from './items.js'
import type { Body } from './serialize.js'

/** A generator runs its `finally` only after the `await` that it is in, which may never end. */
const CLEANUP_MS = 2000
/**
 * A file stream makes a trip to a thread for each buffer, so chunks that are at hand go as one.
 * Without that, writing the flights to a file takes about 1.2 times as long.
 */
const GATHERED_BYTES = 512 * 1024

/** A body as a Node stream. Nothing is read before the stream is. */
export class BodyStream extends Readable {
  rows = 0
  bytes = 0
  readonly #controller = new AbortController()
  #body: Promise<Body> | undefined
  /** The bytes that have come since the reader last asked. */
  #gathered = Buffer.alloc(0)
  #size = 0
  #isWanted = false
  #wake: (() => void) | undefined

  /** `open` makes the body of `items`. Its signal aborts when the stream is destroyed. */
  constructor(
    private readonly items: Items,
    private readonly open: (signal: AbortSignal) => Promise<Body>,
    signal: AbortSignal | undefined,
  ) {
    super({ signal })
  }

  override _read(): void {
    this.#isWanted = true
    this.#pushGathered()
    this.#wake?.()
    if (this.#body) return
    this.#body = this.open(this.#controller.signal)
    this.#pull(this.#body).catch((error: unknown) => this.destroy(streamError(error)))
  }

  async #pull(body: Promise<Body>): Promise<void> {
    for await (const { bytes, rows } of await body) {
      const hasRoom = (): boolean => this.#size + bytes.length <= this.#gathered.length
      while (this.#size > 0 && !hasRoom() && !this.destroyed) {
        await new Promise<void>((wake) => {
          this.#wake = wake
        })
      }
      if (this.destroyed) return
      if (!hasRoom()) this.#gathered = Buffer.allocUnsafe(Math.max(bytes.length, GATHERED_BYTES))
      // A chunk is valid only until the next is pulled.
      this.#size += bytes.copy(this.#gathered, this.#size)
      this.rows += rows
      this.bytes += bytes.length
      this.#pushGathered()
    }
    this.#isWanted = true
    this.#pushGathered()
    this.push(null)
  }

  #pushGathered(): void {
    if (!this.#isWanted || this.#size === 0) return
    const ready = this.#gathered.subarray(0, this.#size)
    this.#gathered = this.#gathered.subarray(this.#size)
    this.#size = 0
    this.#isWanted = false
    this.push(ready)
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    if (!this.readableEnded) this.#controller.abort(error ?? undefined)
    this.#wake?.()
    const closing = [this.#body?.then((body) => body.return()), discard(this.items)]
    void orTimeout(Promise.allSettled(closing), CLEANUP_MS).then(() => callback(error))
  }
}
