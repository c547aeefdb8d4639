import type { StreamError } from '../../client/errors.js'

/** Enough for a second try, and short for someone who has mistyped a port. */
const PATIENCE_MS = 500
/** These come from a server that has taken the connection. */
const BROKEN_CONNECTION = ['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET']

/** Tells a server that is restarting from one that was never there. */
export class FirstContact {
  readonly #started = performance.now()
  #made = false

  constructor(private readonly url: URL) {}

  readonly fetch: typeof fetch = async (url, options) => {
    try {
      const response = await fetch(url, options)
      this.#made = true
      return response
    } catch (error) {
      const { code = '' } = ((error as Error).cause ?? {}) as { code?: string }
      if (BROKEN_CONNECTION.includes(code)) this.#made = true
      throw error
    }
  }

  giveUpIfNone(error: StreamError): void {
    const isTooEarly = performance.now() - this.#started < PATIENCE_MS
    if (this.#made || isTooEarly || error.code !== 'CONNECTION_LOST') return
    throw new Error(
      `No server answers at ${this.url.origin}. ${error.message} To wait for one, give --retries.`,
    )
  }
}
