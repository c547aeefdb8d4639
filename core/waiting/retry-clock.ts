import { setTimeout as sleep } from 'node:timers/promises'

const FIRST_PAUSE_MS = 25
const MAX_PAUSE_MS = 1000

/** Times a run of failures. It starts at the first of them, since a silent connection takes a while to fail. */
export class RetryClock {
  #failingSince: number | undefined

  constructor(
    private readonly limitMs: number,
    private readonly isRetryable: (error: unknown) => boolean = () => true,
  ) {}

  /** How long to wait before the next try. It grows with the time that has been lost. */
  get pauseMs(): number {
    return Math.min(MAX_PAUSE_MS, FIRST_PAUSE_MS + this.#failingMs / 2)
  }

  get #failingMs(): number {
    return this.#failingSince === undefined ? 0 : performance.now() - this.#failingSince
  }

  reset(): void {
    this.#failingSince = undefined
  }

  /** Notes a failure, and gives whether the time for retries is up. */
  fail(): boolean {
    this.#failingSince ??= performance.now()
    return this.#failingMs >= this.limitMs
  }

  /** Waits until the next try is due, or throws `error` if there is to be none. */
  async pauseOrThrow(error: unknown, signal: AbortSignal): Promise<void> {
    if (!this.isRetryable(error) || this.fail()) throw error
    await sleep(this.pauseMs, undefined, { signal }).catch(() => signal.throwIfAborted())
  }
}
