import { setTimeout as sleep } from 'node:timers/promises'
import { eachRow, type Link } from '../link.js'
import type { Chunk } from '../read/row-source.js'
import type { Snapshot } from './snapshot.js'

/** Commits closer together than this share a batch. */
const MIN_TICK_MS = 40

/** One snapshot that all subscribers of a table move on to, so that those who ask the same can share one answer. */
export interface Tick {
  snapshot: Snapshot
  /** By what was asked. A batch too large to share is `undefined`. */
  batches: Map<string, Promise<Chunk | undefined>>
}

/** Takes snapshots for the subscribers of one table, one at a time, so that each is newer than the last. */
export class Feed {
  subscribers = 0
  #latest: Tick | undefined
  #running: Promise<unknown> = Promise.resolve()
  #queued: Promise<Tick> | undefined
  #startedAt = -Infinity
  #failingSince: number | undefined
  readonly #waiting = new Set<(failure?: { error: unknown }) => void>()

  constructor(private readonly link: Link) {}

  /** A tick that sees all that was committed before this call. */
  refresh(): Promise<Tick> {
    if (!this.#queued) {
      this.#queued = this.#running.then(() => this.#tick())
      this.#running = this.#queued.catch((error: unknown) => {
        this.#failingSince ??= performance.now()
        if (performance.now() - this.#failingSince >= this.link.retryMs) for (const wake of this.#waiting) wake({ error })
      })
    }
    return this.#queued
  }

  /** The newest tick, once there is one other than `seen`. */
  async after(seen: Tick, signal: AbortSignal): Promise<Tick> {
    signal.throwIfAborted()
    if (this.#latest === seen) {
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

  async #tick(): Promise<Tick> {
    const early = this.#startedAt + MIN_TICK_MS - performance.now()
    if (early > 0) await sleep(early)
    this.#queued = undefined
    this.#startedAt = performance.now()
    let snapshot = '' as Snapshot
    await this.link.run([{ sql: 'select pg_current_snapshot()', sink: eachRow(([text]) => (snapshot = text as Snapshot)) }])
    this.#failingSince = undefined
    if (snapshot === this.#latest?.snapshot) return this.#latest
    this.#latest = { snapshot, batches: new Map() }
    for (const wake of this.#waiting) wake()
    return this.#latest
  }
}
