// Every commit in the cluster changes the snapshot, but subscribers are woken only when their own
// table may have changed. Not waking them never loses a row: each reads from the last snapshot that
// it has read up to, however old that is.
import { setTimeout as sleep } from 'node:timers/promises'
import { hasCode } from '../../core/errors.js'
import type { Executor } from '../connection/executor.js'
import type { Chunk } from '../../core/rows/row-source.js'
import { RetryClock } from '../../core/waiting/retry-clock.js'
import { mayHaveNewRows, type Observation, observe } from './observe.js'
import { SharedReads } from './shared-reads.js'
import type { Snapshot } from './snapshot.js'

/** Commits closer together than this share a batch. */
const MIN_TICK_MS = 40

/**
 * One snapshot that all subscribers of a table move on to, so that those who ask the same can share
 * one answer.
 */
export interface Tick extends Observation {
  /** Ticks of one version have nothing new for each other's subscribers. */
  version: number
  /** By what was asked. A batch too large to share is `undefined`. */
  batches: SharedReads<Chunk | undefined>
}

/**
 * `notified`: the table was written to. `deaf`: a notification may have been missed. `routine`:
 * neither.
 */
type WakeReason = 'notified' | 'deaf' | 'routine'

/**
 * Takes snapshots for the subscribers of one table, one at a time, so that each is newer than the
 * last.
 */
export class Feed {
  subscribers = 0
  /** A subscriber's executor that may read every row, for when the feed's own may not. */
  fullReader: Executor | undefined
  #latest: Tick | undefined
  /** Every change that this snapshot sees has led to a new version. */
  #accountedFor: Snapshot | undefined
  #reasons = new Set<WakeReason>()
  #running: Promise<unknown> = Promise.resolve()
  #queued: Promise<Tick> | undefined
  #startedAt = -Infinity
  readonly #retries: RetryClock
  #retry: NodeJS.Timeout | undefined
  readonly #closing = new AbortController()
  readonly #waiting = new Set<(failure?: { error: unknown }) => void>()

  constructor(
    private readonly executor: Executor,
    private readonly table: number,
  ) {
    this.#retries = new RetryClock(executor.retryMs)
  }

  wake(reason: WakeReason): void {
    this.#reasons.add(reason)
    void this.refresh()
  }

  /** A tick that sees all that was committed before this call. */
  refresh(): Promise<Tick> {
    if (!this.#queued) {
      this.#queued = this.#running.then(() => this.#tick())
      this.#running = this.#queued.catch((error: unknown) => this.#fail(error))
    }
    return this.#queued
  }

  /** The newest tick, once there is one that may have something new since `seen`. */
  async after(seen: Tick, signal: AbortSignal): Promise<Tick> {
    signal.throwIfAborted()
    if (this.#latest?.version === seen.version) {
      await new Promise<void>((resolve, reject) => {
        const wake = (failure?: { error: unknown }): void => {
          this.#waiting.delete(wake)
          signal.removeEventListener('abort', abort)
          if (failure) reject(failure.error)
          else resolve()
        }
        const abort = (): void => wake({ error: signal.reason })
        this.#waiting.add(wake)
        signal.addEventListener('abort', abort)
      })
    }
    return this.#latest as Tick
  }

  close(): void {
    clearTimeout(this.#retry)
    this.#closing.abort()
  }

  async #tick(): Promise<Tick> {
    const early = this.#startedAt + MIN_TICK_MS - performance.now()
    if (early > 0) await sleep(early)
    this.#queued = undefined
    this.#startedAt = performance.now()
    const reasons = this.#reasons
    this.#reasons = new Set()
    const now = await observe(this.executor, this.table, this.#closing.signal)
    const hasNews = await this.#hasNews(now, reasons)
    this.#retries.reset()
    const version = (this.#latest?.version ?? 0) + Number(hasNews)
    const batches =
      now.snapshot === this.#latest?.snapshot
        ? this.#latest.batches
        : new SharedReads<Chunk | undefined>()
    this.#latest = { ...now, version, batches }
    if (hasNews) {
      this.#accountedFor = now.snapshot
      for (const wake of this.#waiting) wake()
    }
    return this.#latest
  }

  async #hasNews(now: Observation, reasons: Set<WakeReason>): Promise<boolean> {
    if (!this.#accountedFor || now.standby) return true
    if (now.snapshot === this.#accountedFor) return false
    if (reasons.has('notified') || this.#waiting.size === 0) return true
    if (JSON.stringify(now.stamping) !== JSON.stringify(this.#latest?.stamping)) return true
    const reader = now.readsAll ? this.executor : this.fullReader
    if (reader) return this.#lookForNewRows(reader, this.#accountedFor, now)
    // Under row-level security no one role can tell, which leaves the notifications.
    const isAnnounced = now.stamping.notifies && !now.isPartition
    return !isAnnounced || reasons.has('deaf')
  }

  async #lookForNewRows(reader: Executor, since: Snapshot, now: Observation): Promise<boolean> {
    try {
      const found = await mayHaveNewRows(reader, this.table, since, now, this.#closing.signal)
      if (!found) this.#accountedFor = now.snapshot
      return found
    } catch (error) {
      if (hasCode(error, 'DATABASE_UNAVAILABLE')) throw error
      // If the trouble is the subscribers' too, their own reads will report it.
      return true
    }
  }

  /**
   * Tries again, and from `retryMs` after the first failure also passes the error on to the
   * subscribers.
   */
  #fail(error: unknown): void {
    if (this.#closing.signal.aborted) return
    this.#reasons.add('deaf')
    clearTimeout(this.#retry)
    const isTimeUp = this.#retries.fail()
    this.#retry = setTimeout(() => void this.refresh(), this.#retries.pauseMs)
    if (!isTimeUp) return
    for (const wake of this.#waiting) wake({ error })
  }
}
