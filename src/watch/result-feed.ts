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
import { Deadline } from './deadline.js'
import type { Result } from './result.js'

/** Reads the whole result once. Any subscriber's poll gives the same. */
export type Poll = (signal: AbortSignal) => Promise<Result>

export interface FeedOptions {
  everyMs: number
  /** The store's bound. */
  maxBytes: number
  terms: WatchTerms
  /** A result in the store to start with, which is younger than the interval. */
  first?: Result | undefined
  /** Called when it can take no more subscribers. */
  onEnd(): void
  /** Gets the last result, which is then the callee's to release, when all have left. */
  onLeft(result: Result, wasPolled: boolean): void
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
/** A poll is overdue once it has taken twice as long as the one before, and this much more. */
const LATE_MS = 2000

const semaphores = new WeakMap<object, Semaphore>()

export class ResultFeed {
  readonly deadline = new Deadline(() => wake(this.#waitingForStatus))
  newest: Result | undefined
  readonly #subscribers = new Set<Poll>()
  readonly #waiting = new Set<() => void>()
  readonly #waitingForStatus = new Set<() => void>()
  readonly #controller = new AbortController()
  readonly #semaphore: Semaphore
  readonly #retries: RetryClock
  /** Aborted when a subscriber waits for rows that the store has dropped. */
  #hurry = new AbortController()
  #lastTookMs = 0
  #wasPolled = false

  constructor(private readonly options: FeedOptions) {
    const { pool, poolSize, retryMs } = options.terms
    this.#semaphore =
      semaphores.get(pool) ?? new Semaphore(Math.max(1, Math.floor(poolSize * POOL_SHARE)))
    semaphores.set(pool, this.#semaphore)
    this.#retries = new RetryClock(retryMs)
    this.newest = options.first
    this.#controller.signal.addEventListener('abort', () => {
      options.onEnd()
      this.deadline.clear()
      this.#hurry.abort()
      wake(this.#waiting)
    })
  }

  /** Gives the function that ends the subscription. `isPoll` is whether it wants one result. */
  subscribe(poll: Poll, isPoll: boolean): () => void {
    this.#subscribers.add(poll)
    this.#wasPolled ||= isPoll
    const isFirst = this.#subscribers.size === 1
    if (isFirst) this.#run().catch((error: unknown) => this.#controller.abort(error))
    return () => {
      this.#subscribers.delete(poll)
      if (this.#subscribers.size > 0) return
      const hasFailed = this.#controller.signal.aborted
      this.#controller.abort()
      if (this.newest) this.options.onLeft(this.newest, this.#wasPolled && !hasFailed)
    }
  }

  /** Resolves at the next result, or also the next status. It throws if the feed has failed. */
  async change(orStatus: boolean, signal: AbortSignal): Promise<void> {
    this.#controller.signal.throwIfAborted()
    await new Promise<void>((resolve) => {
      const onChange = (): void => {
        this.#waiting.delete(onChange)
        this.#waitingForStatus.delete(onChange)
        signal.removeEventListener('abort', onChange)
        resolve()
      }
      this.#waiting.add(onChange)
      if (orStatus) this.#waitingForStatus.add(onChange)
      signal.addEventListener('abort', onChange)
    })
  }

  /** For a subscriber who needs rows that the store has dropped. */
  hurry(): void {
    this.#hurry.abort()
  }

  /** The bytes of a result that is in the store. It is to be given back to the store. */
  lend(result: Result, format: Format): Buffer {
    const { maxBytes } = this.options
    resultStore.lend(result)
    if (result.needsCopyFor(format) && !resultStore.addCopy(result, maxBytes)) {
      resultStore.giveBack(result)
      throw noRoom(maxBytes)
    }
    return result.in(format)
  }

  async #run(): Promise<void> {
    const { signal } = this.#controller
    // The first poll is an ordinary request: it waits for no other watch, and fails at once.
    let rest = this.newest ? this.#restAfter(this.newest) : await this.#poll()
    for (;;) {
      await sleep(rest.leastMs, undefined, { signal })
      if (rest.moreMs > 0) {
        await sleep(rest.moreMs, undefined, { signal: this.#hurry.signal }).catch(() => {})
      }
      rest = await this.#pollAgain()
    }
  }

  async #poll(): Promise<Rest> {
    const { signal } = this.#controller
    const [poll] = this.#subscribers
    const result = await poll(signal)
    // Nobody is left to release it.
    signal.throwIfAborted()
    this.#take(result)
    return this.#restAfter(result, result.ageMs)
  }

  /** Also sets the deadline of the next poll. */
  #restAfter(result: Result, tookMs = 0): Rest {
    // One slow poll may only have waited for a lock, and its result is then old already.
    const wasOverdue = tookMs > allowedMs(this.#lastTookMs)
    const leastMs = REST_FACTOR * (wasOverdue ? this.#lastTookMs : tookMs)
    const moreMs = Math.max(0, this.options.everyMs - result.ageMs - leastMs)
    this.#lastTookMs = tookMs
    this.deadline.renew(leastMs + moreMs + allowedMs(tookMs))
    return { leastMs, moreMs }
  }

  #take(result: Result): void {
    const { maxBytes } = this.options
    const before = this.newest
    const isWanted = result.id !== before?.id || this.#hurry.signal.aborted
    if (before) resultStore.release(before)
    if (!resultStore.keep(result, maxBytes) && isWanted) throw noRoom(maxBytes)
    this.newest = result
    if (this.#hurry.signal.aborted) this.#hurry = new AbortController()
    if (isWanted) wake(this.#waiting)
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
      this.deadline.miss()
      return { leastMs: this.#retries.pauseMs, moreMs: 0 }
    } finally {
      this.#semaphore.release()
    }
  }
}

function wake(waiting: Set<() => void>): void {
  for (const onChange of waiting) onChange()
}

function allowedMs(lastTookMs: number): number {
  return 2 * lastTookMs + LATE_MS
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
