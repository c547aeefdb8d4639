import { Semaphore } from '../../core/waiting/semaphore.js'

/** A semaphore for each caller, kept only while that caller holds or awaits a place. */
export class CallerSemaphores {
  readonly #semaphores = new Map<string, Semaphore>()

  constructor(readonly size: number) {}

  /** The caller's semaphore. */
  of(caller: string): Pick<Semaphore, 'acquire' | 'release'> {
    return {
      acquire: (waitMs, signal) => {
        signal?.throwIfAborted()
        const semaphore = this.#semaphores.get(caller) ?? new Semaphore(this.size)
        this.#semaphores.set(caller, semaphore)
        return semaphore.acquire(waitMs, signal)
      },
      release: () => {
        const semaphore = this.#semaphores.get(caller)
        semaphore?.release()
        if (semaphore?.held === 0) this.#semaphores.delete(caller)
      },
    }
  }
}
