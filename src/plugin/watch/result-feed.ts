// Looks at one request's result again and again, for all who subscribe to it. It keeps only the
// newest result, so a subscriber who is slow misses results and holds nobody up.

import { setTimeout as sleep } from 'node:timers/promises'
import { hasCode } from '../../../core/errors.js'
import type { WatchTerms } from '../../../core/rows/row-source.js'
import { isRetryable } from '../../../db/connection/database-errors.js'
import { Gate } from '../../../db/connection/gate.js'
import { RetryClock } from '../../../db/connection/retry-clock.js'
import type { Result } from './result.js'

/** Reads the whole result once. Any subscriber's look gives the same. */
export type Look = (signal: AbortSignal) => Promise<Result>

/** After a look, its feed rests for this many times as long. */
const REST_FACTOR = 4
/** The share of a pool that repeated looks may take at once. */
const POOL_SHARE = 1 / 4
const GATE_WAIT_MS = 60_000

const gates = new WeakMap<object, Gate>()

export class ResultFeed {
  readonly #subscribers = new Set<Look>()
  readonly #waiting = new Set<() => void>()
  readonly #controller = new AbortController()
  readonly #gate: Gate
  readonly #retries: RetryClock
  #newest: Result | undefined

  /** `onEnd` is called when it can take no more subscribers. */
  constructor(
    private readonly everyMs: number,
    { pool, poolSize, retryMs }: WatchTerms,
    onEnd: () => void,
  ) {
    this.#gate = gates.get(pool) ?? new Gate(Math.max(1, Math.floor(poolSize * POOL_SHARE)))
    gates.set(pool, this.#gate)
    this.#retries = new RetryClock(retryMs)
    this.#controller.signal.addEventListener('abort', () => {
      onEnd()
      this.#wakeAll()
    })
  }

  /** Gives the function that ends the subscription. */
  subscribe(look: Look): () => void {
    this.#subscribers.add(look)
    const isFirst = this.#subscribers.size === 1
    if (isFirst) this.#run().catch((error: unknown) => this.#controller.abort(error))
    return () => {
      this.#subscribers.delete(look)
      if (this.#subscribers.size === 0) this.#controller.abort()
    }
  }

  /** The newest result, as soon as it is another than the one with the id `seen`. */
  async after(seen: string | undefined, signal: AbortSignal): Promise<Result> {
    for (;;) {
      signal.throwIfAborted()
      if (this.#newest && this.#newest.id !== seen) return this.#newest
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

  async #run(): Promise<void> {
    const { signal } = this.#controller
    // The first look is an ordinary request: it waits for no other watch, and fails at once.
    let restMs = await this.#look()
    for (;;) {
      await sleep(restMs, undefined, { signal })
      restMs = await this.#lookAgain()
    }
  }

  /** Gives how long to rest before the next. */
  async #look(): Promise<number> {
    const started = performance.now()
    const [look] = this.#subscribers
    const before = this.#newest
    this.#newest = await look(this.#controller.signal)
    if (this.#newest.id !== before?.id) this.#wakeAll()
    const tookMs = performance.now() - started
    return Math.max(this.everyMs - tookMs, REST_FACTOR * tookMs)
  }

  async #lookAgain(): Promise<number> {
    if (!(await this.#gate.enter(GATE_WAIT_MS, this.#controller.signal))) return 0
    try {
      const restMs = await this.#look()
      this.#retries.reset()
      return restMs
    } catch (error) {
      if (!mayPass(error) || this.#retries.fail()) throw error
      return this.#retries.pauseMs
    } finally {
      this.#gate.leave()
    }
  }

  #wakeAll(): void {
    for (const wake of this.#waiting) wake()
  }
}

function mayPass(error: unknown): boolean {
  return isRetryable(error) || hasCode(error, 'TOO_MANY_CURSORS', 'SCHEMA_CHANGED')
}
