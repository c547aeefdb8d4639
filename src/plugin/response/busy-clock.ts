/**
 * How long a producer that never waits for anything may keep items back, and the event loop to
 * itself.
 */
const MAX_BUSY_MS = 4
/** Items count as quick while the clock moves less than this between two readings. */
const QUICK_MS = 0.1
const QUICK_ITEMS_PER_READING = 16

/**
 * Tells when a producer has been busy for too long. Reading the time costs as much as writing two
 * fields, so it is read after each item only while items are slow.
 */
export class BusyClock {
  #since = performance.now()
  #lastReading = this.#since
  #itemsUntilReading = 1

  restart(): void {
    this.#since = performance.now()
  }

  /** To be asked after each item. */
  isOverdue(): boolean {
    this.#itemsUntilReading--
    if (this.#itemsUntilReading > 0) return false
    const now = performance.now()
    const isQuick = now - this.#lastReading < QUICK_MS
    this.#itemsUntilReading = isQuick ? QUICK_ITEMS_PER_READING : 1
    this.#lastReading = now
    return now - this.#since > MAX_BUSY_MS
  }
}
