import { MAX_TIMER_MS } from '../../core/options.js'
import { isRetryable, type StreamError } from './errors.js'

export interface RetryOptions {
  /**
   * Failures in a row, with no row or event between them, that are retried. `Infinity` never gives
   * up. Default: 10.
   */
  attempts?: number
  /**
   * The first pause. It doubles each time, and up to half of it is taken off at random. Default:
   * 250.
   */
  minDelayMs?: number
  /** The longest pause, unless `Retry-After` asks for more. Default: 10,000. */
  maxDelayMs?: number
  /** How long a body may be silent before it counts as broken; 0 for no limit. Default: 60,000. */
  stallMs?: number
  /** How long the server may take to start its response; 0 for no limit. Default: 300,000. */
  firstByteMs?: number
}

/** A failure that is about to be retried. */
export interface Retry {
  error: StreamError
  /** From 1. */
  attempt: number
  delayMs: number
}

export const DEFAULT_RETRY: Required<RetryOptions> = {
  attempts: 10,
  minDelayMs: 250,
  maxDelayMs: 10_000,
  stallMs: 60_000,
  firstByteMs: 300_000,
}

/** Counts the failures in a row of one stream, and pauses after each. */
export interface Backoff {
  failures: number
  /** Throws `error` if it is not worth another try. */
  after(error: unknown, atLeastMs?: number, mayPass?: typeof isRetryable): Promise<void>
}

export function createBackoff(
  { attempts, minDelayMs, maxDelayMs }: Required<RetryOptions>,
  signal?: AbortSignal,
  onRetry?: (retry: Retry) => void,
): Backoff {
  return {
    failures: 0,
    async after(error, atLeastMs = 0, mayPass = isRetryable) {
      signal?.throwIfAborted()
      if (!mayPass(error) || this.failures >= attempts) throw error
      const half = Math.min(maxDelayMs, minDelayMs * 2 ** this.failures) / 2
      this.failures++
      const leastMs = Math.max(error.retryAfterMs ?? 0, atLeastMs, half)
      const delayMs = Math.round(leastMs + Math.random() * half)
      onRetry?.({ error, attempt: this.failures, delayMs })
      await sleep(delayMs, signal)
    },
  }
}

export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  signal?.throwIfAborted()
  await new Promise<void>((resolve) => {
    const wake = (): void => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', wake)
      resolve()
    }
    const timer = setTimeout(wake, Math.min(ms, MAX_TIMER_MS))
    signal?.addEventListener('abort', wake)
  })
  signal?.throwIfAborted()
}

/** A controller that also aborts when `signal` does. Aborting it lets go of `signal`. */
export function childOf(signal: AbortSignal | undefined): AbortController {
  const controller = new AbortController()
  const follow = (): void => controller.abort(signal?.reason)
  controller.signal.addEventListener('abort', () => signal?.removeEventListener('abort', follow))
  if (signal?.aborted) follow()
  else signal?.addEventListener('abort', follow)
  return controller
}
