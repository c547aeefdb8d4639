// What must stay true: rows never pass for current once the server's word on them is overdue. Only
// spans of time are taken from the server, because its clock may differ from this one.
import { MAX_TIMER_MS } from '../../core/options.js'
import type { StreamError } from './errors.js'

/**
 * How current the rows are that were last yielded. `onStatus` gets it.
 *
 * @example
 * ```ts
 * const onStatus = ({ confirmedAt, behind }: WatchStatus) => {
 *   console.log(behind ? `As of ${confirmedAt?.toLocaleTimeString()}` : 'Current')
 * }
 * ```
 */
export interface WatchStatus {
  /** When they were last known to be right, by this machine's clock. Absent before any have come. */
  confirmedAt?: Date | undefined
  /** Whether a confirmation is overdue, or the connection or the watch has failed. */
  behind: boolean
  /** The failure, if one is the reason. */
  error?: StreamError
}

export interface Report extends WatchStatus {
  /** Of one watch among several. */
  name?: string | undefined
  /** The most time until the server's next report, if it has promised one. */
  nextInMs?: number | undefined
}

/** What the server says of a watched result. */
interface ServerStatus {
  name?: string
  ageMs?: number
  behind?: boolean
  nextInMs?: number
}

/** For the network. */
const GRACE_MS = 2000

/** To be called as the news arrives. */
export function confirmed({
  name,
  ageMs = 0,
  behind = false,
  nextInMs,
}: ServerStatus = {}): Report {
  return { name, confirmedAt: new Date(Date.now() - ageMs), behind, nextInMs }
}

interface Listener {
  onStatus?(status: WatchStatus): void
  signal?: AbortSignal
}

/** Keeps the status of each watch of one stream, and tells the caller. */
export class Statuses {
  readonly #confirmedAt = new Map<string | undefined, Date | undefined>()
  readonly #timers = new Map<string | undefined, ReturnType<typeof setTimeout>>()
  readonly #listener: Listener

  constructor(listener: Listener) {
    this.#listener = listener
  }

  /** `pauseMs` is how long the client itself waits before it asks again. */
  take({ name, nextInMs, ...status }: Report, pauseMs = 0): void {
    const listener = this.#listener
    clearTimeout(this.#timers.get(name))
    if (!listener.onStatus || listener.signal?.aborted) return
    status.confirmedAt ??= this.#confirmedAt.get(name)
    this.#confirmedAt.set(name, status.confirmedAt)
    if (nextInMs !== undefined) {
      const waitMs = Math.min(nextInMs + pauseMs + GRACE_MS, MAX_TIMER_MS)
      const fallBehind = (): void => this.take({ name, behind: true })
      this.#timers.set(name, setTimeout(fallBehind, waitMs))
    }
    listener.onStatus({ ...(name && { name }), ...status })
  }

  close(): void {
    for (const timer of this.#timers.values()) clearTimeout(timer)
  }
}
