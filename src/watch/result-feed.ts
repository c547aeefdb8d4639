// Polls one request's result again and again, for all who subscribe to it. It keeps only the
// newest result, so a subscriber who is slow misses results and holds nobody up. If the store has
// dropped that result and a subscriber needs it, the next poll comes early.

import { setTimeout as sleep } from 'node:timers/promises'
import { hasCode, RowstreamError } from '../../core/errors.js'
import type { WatchTerms } from '../../core/rows/row-source.js'
import { isRetryable } from '../../db/connection/database-errors.js'
import { Semaphore } from '../../core/waiting/semaphore.js'
import { RetryClock } from '../../core/waiting/retry-clock.js'
import type { Format } from '../formats/format.js'
import { resultStore } from '../../core/rows/result-store.js'
import type { Result } from './result.js'

/** Reads the whole result once. Any subscriber's poll gives the same. */
export type Poll = (signal: AbortSignal) => Promise<Result>

/** A result that is being sent, and is to be given back to the store. */
export interface Loan {
  result: Result
  bytes: Buffer
}

/** The pause before the next poll. A subscriber in need cuts its second part short. */
interface Rest {
  leastMs: number
  moreMs: number
}

/** After a poll, its feed rests for this many times as long. */
const REST_FACTOR = 4
/** The share of a pool that repeated polls may take at once. */
const POOL_SHARE = 1 / 4
const TURN_WAIT_MS = 60_000

const semaphores = new WeakMap<object, Semaphore>()

export class ResultFeed {
  readonly #subscribers = new Set<Poll>()
  readonly #waiting = new Set<() => void>()
  readonly #controller = new AbortController()
  readonly #semaphore: Semaphore
  readonly #retries: RetryClock
  #newest: Result | undefined
  /** Aborted when a subscriber waits for rows that the store has dropped. */
  #hurry = new AbortController()

  /** `maxBytes` is the store's bound. `onEnd` is called when it can take no more subscribers. */
  constructor(
    private readonly everyMs: number,
    private readonly maxBytes: number,
    { pool, poolSize, retryMs }: WatchTerms,
    onEnd: () => void,
  ) {
    this.#semaphore =
      semaphores.get(pool) ?? new Semaphore(Math.max(1, Math.floor(poolSize * POOL_SHARE)))
    semaphores.set(pool, this.#semaphore)
    this.#retries = new RetryClock(retryMs)
    this.#controller.signal.addEventListener('abort', () => {
      onEnd()
      this.#hurry.abort()
      this.#wakeAll()
    })
  }

  get hasResult(): boolean {
    return this.#newest !== undefined
  }

  /** Gives the function that ends the subscription. */
  subscribe(poll: Poll): () => void {
    this.#subscribers.add(poll)
    const isFirst = this.#subscribers.size === 1
    if (isFirst) this.#run().catch((error: unknown) => this.#controller.abort(error))
    return () => {
      this.#subscribers.delete(poll)
      if (this.#subscribers.size > 0) return
      this.#controller.abort()
      if (this.#newest) resultStore.release(this.#newest)
    }
  }

  /** The newest result, as soon as it is another than the one with the id `seen`. */
  async after(seen: string | undefined, format: Format, signal: AbortSignal): Promise<Loan> {
    for (;;) {
      signal.throwIfAborted()
      const result = this.#newest
      if (result && result.id !== seen) {
        if (resultStore.has(result)) return this.#lend(result, format)
        this.#hurry.abort()
      }
      this.#controller.signal.throwIfAborted()
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          this.#waiting.delete(wake)
          signal.removeEventListener('abort', wake)
          resolve()
        }
        this.#waiting.add(wake)
        signal.addEventListener('abort', wake)
      })
    }
  }

  #lend(result: Result, format: Format): Loan {
    resultStore.lend(result)
    if (result.needsCopyFor(format) && !resultStore.addCopy(result, this.maxBytes)) {
      resultStore.giveBack(result)
      throw noRoom(this.maxBytes)
    }
    return { result, bytes: result.in(format) }
  }

  async #run(): Promise<void> {
    const { signal } = this.#controller
    // The first poll is an ordinary request: it waits for no other watch, and fails at once.
    let rest = await this.#poll()
    for (;;) {
      await sleep(rest.leastMs, undefined, { signal })
      if (rest.moreMs > 0) {
        await sleep(rest.moreMs, undefined, { signal: this.#hurry.signal }).catch(() => {})
      }
      rest = await this.#pollAgain()
    }
  }

  async #poll(): Promise<Rest> {
    const started = performance.now()
    const { signal } = this.#controller
    const [poll] = this.#subscribers
    const result = await poll(signal)
    // Nobody is left to release it.
    signal.throwIfAborted()
    this.#take(result)
    const tookMs = performance.now() - started
    const leastMs = REST_FACTOR * tookMs
    return { leastMs, moreMs: this.everyMs - tookMs - leastMs }
  }

  #take(result: Result): void {
    const before = this.#newest
    const isWanted = result.id !== before?.id || this.#hurry.signal.aborted
    if (before) resultStore.release(before)
    if (!resultStore.keep(result, this.maxBytes) && isWanted) throw noRoom(this.maxBytes)
    this.#newest = result
    if (this.#hurry.signal.aborted) this.#hurry = new AbortController()
    if (isWanted) this.#wakeAll()
  }

  async #pollAgain(): Promise<Rest> {
    const hasEntered = await this.#semaphore.acquire(TURN_WAIT_MS, this.#controller.signal)
    if (!hasEntered) return { leastMs: 0, moreMs: 0 }
    try {
      const rest = await this.#poll()
      this.#retries.reset()
      return rest
    } catch (error) {
      if (!mayPass(error) || this.#retries.fail()) throw error
      return { leastMs: this.#retries.pauseMs, moreMs: 0 }
    } finally {
      this.#semaphore.release()
    }
  }

  #wakeAll(): void {
    for (const wake of this.#waiting) wake()
  }
}

function noRoom(maxBytes: number): RowstreamError {
  return new RowstreamError(
    'TOO_MANY_STREAMS',
    `The server is at its limit of ${maxBytes} bytes for watched results that are being sent.`,
  )
}

function mayPass(error: unknown): boolean {
  return (
    isRetryable(error) || hasCode(error, 'TOO_MANY_CURSORS', 'TOO_MANY_STREAMS', 'SCHEMA_CHANGED')
  )
}
