/** Lets a fixed number of holders through at once, first come first served. */
export class Semaphore {
  #free: number
  readonly #waiting = new Set<() => void>()

  constructor(readonly size: number) {
    this.#free = size
  }

  get held(): number {
    return this.size - this.#free
  }

  /** Takes a place if one is free. */
  tryAcquire(): boolean {
    if (this.#free === 0) return false
    this.#free--
    return true
  }

  /**
   * Waits for a place. Gives false after `waitMs`, and throws the signal's reason if it aborts
   * first.
   */
  async acquire(waitMs: number, signal?: AbortSignal): Promise<boolean> {
    signal?.throwIfAborted()
    if (this.tryAcquire()) return true
    return new Promise((resolve, reject) => {
      const ending = (settle: () => void) => (): void => {
        clearTimeout(timer)
        signal?.removeEventListener('abort', abort)
        this.#waiting.delete(admit)
        settle()
      }
      const admit = ending(() => resolve(true))
      const abort = ending(() => reject(signal?.reason))
      const timer = setTimeout(
        ending(() => resolve(false)),
        waitMs,
      )
      signal?.addEventListener('abort', abort)
      this.#waiting.add(admit)
    })
  }

  release(): void {
    const [next] = this.#waiting
    if (next) next()
    else this.#free++
  }
}
