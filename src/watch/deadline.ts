// What must stay true: a feed is behind from the moment that its next poll is overdue, whatever holds
// that up. And subscribers hear again within the time that they were promised, so that they can
// tell a silent connection from a result that does not change.

import { MAX_TIMER_MS } from '../../core/options.js'

/** Polls that are closer together than this, and find no change, are not each worth a status. */
const STATUS_GAP_MS = 900

/** When a feed's next poll must have ended. */
export class Deadline {
  isMissed = false
  /** Goes up with each status that subscribers are to be sent. */
  serial = 0
  #promisedUntil = 0
  #timer: NodeJS.Timeout | undefined

  constructor(private readonly onStatus: () => void) {}

  /** The most time until the next status. None is promised while the feed is behind. */
  get nextInMs(): number | undefined {
    if (this.isMissed) return undefined
    return Math.max(0, Math.round(this.#promisedUntil - performance.now()))
  }

  /** A poll has succeeded. */
  renew(dueInMs: number): void {
    this.clear()
    this.#timer = setTimeout(() => this.miss(), Math.min(dueInMs, MAX_TIMER_MS))
    const dueAt = performance.now() + dueInMs
    if (!this.isMissed && dueAt <= this.#promisedUntil) return
    this.isMissed = false
    this.#promisedUntil = dueAt + STATUS_GAP_MS
    this.#announce()
  }

  miss(): void {
    if (this.isMissed) return
    this.isMissed = true
    this.#announce()
  }

  clear(): void {
    clearTimeout(this.#timer)
  }

  #announce(): void {
    this.serial++
    this.onStatus()
  }
}
