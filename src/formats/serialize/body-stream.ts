// What must stay true: however the stream ends, its source is closed before it emits `close`, unless
// the source takes too long for that.

import { Readable } from 'node:stream'
import { orTimeout } from '../../../core/waiting/or-timeout.js'
import { discard, type Items } from './items.js'
import type { Body } from './serialize.js'

/** A generator runs its `finally` only after the `await` that it is in, which may never end. */
const CLEANUP_MS = 2000

/** A body as a Node stream. Nothing is read before the stream is. */
export class BodyStream extends Readable {
  rows = 0
  bytes = 0
  readonly #controller = new AbortController()
  #body: Promise<Body> | undefined

  /** `open` makes the body of `items`. Its signal aborts when the stream is destroyed. */
  constructor(
    private readonly items: Items,
    private readonly open: (signal: AbortSignal) => Promise<Body>,
    signal: AbortSignal | undefined,
  ) {
    super({ signal })
  }

  override _read(): void {
    this.#pushNext().catch((error: unknown) =>
      this.destroy(
        error instanceof Error ? error : new Error('The stream failed.', { cause: error }),
      ),
    )
  }

  async #pushNext(): Promise<void> {
    this.#body ??= this.open(this.#controller.signal)
    const body = await this.#body
    while (!this.destroyed) {
      const { done, value } = await body.next()
      if (done) return void this.push(null)
      this.rows += value.rows
      this.bytes += value.bytes.length
      // A chunk is valid only until the next is pulled.
      if (value.bytes.length > 0) return void this.push(Buffer.from(value.bytes))
    }
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    if (!this.readableEnded) this.#controller.abort(error ?? undefined)
    const closing = [this.#body?.then((body) => body.return()), discard(this.items)]
    void orTimeout(Promise.allSettled(closing), CLEANUP_MS).then(() => callback(error))
  }
}
