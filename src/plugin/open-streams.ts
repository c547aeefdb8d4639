import type { FastifyReply } from 'fastify'
import { RowstreamError } from '../../core/errors.js'
import { atLeast, onOrOff, rule, type Rules } from '../../core/options.js'
import { orTimeout } from '../../core/waiting/or-timeout.js'
import type { Explain } from './response/http-error.js'
import { StreamControl } from './response/stream-control.js'

/** How a stream went. */
export interface StreamSummary {
  format: string
  rows: number
  /** Before compression. */
  bytes: number
  ms: number
  /** `complete`, or the code of the error that ended it. */
  outcome: string
}

/** Any number may be `Infinity`, for no limit. */
export interface RowstreamOptions {
  /** Streams that may be open at once. Default: 1,000. */
  maxStreams?: number | undefined
  /**
   * How long a client may take nothing, or an upload send nothing; 0 for no limit. Default: 60,000.
   */
  stallMs?: number | undefined
  /** The most characters in one record of an upload. Default: 25,165,824. */
  maxRecordLength?: number | undefined
  /** How long `app.close()` lets open streams finish before they end as failures. Default: 0. */
  shutdownGraceMs?: number | undefined
  /** How long an event stream may be silent before a comment is sent. Default: 15,000. */
  heartbeatMs?: number | undefined
  /** Whether to compress with zstd, brotli or gzip when the client accepts one. Default: true. */
  compress?: boolean | undefined
  /** The largest result that `_watch` takes, in bytes of JSON. Default: 1,000,000. */
  maxWatchBytes?: number | undefined
  /** The bytes that the results of all watches in the process may take. Default: 128,000,000. */
  maxWatchTotalBytes?: number | undefined
  /** Called as each stream ends, besides the line in the log. */
  onStreamEnd?: ((summary: StreamSummary, reply: FastifyReply) => void) | undefined
}

export const OPTION_RULES: Rules<RowstreamOptions> = {
  maxStreams: atLeast(1),
  stallMs: atLeast(0),
  maxRecordLength: atLeast(1),
  shutdownGraceMs: atLeast(0),
  heartbeatMs: atLeast(1),
  compress: onOrOff,
  maxWatchBytes: atLeast(0),
  maxWatchTotalBytes: atLeast(0),
  onStreamEnd: rule('a function', (value) => typeof value === 'function'),
}

export const DEFAULT_OPTIONS = {
  maxStreams: 1000,
  stallMs: 60_000,
  maxRecordLength: 24 * 1024 * 1024,
  shutdownGraceMs: 0,
  heartbeatMs: 15_000,
  compress: true,
  maxWatchBytes: 1_000_000,
  maxWatchTotalBytes: 128_000_000,
}

/** How long aborted streams get to send their last words. */
const FAREWELL_MS = 2000

export const shuttingDown = (): RowstreamError =>
  new RowstreamError('SHUTTING_DOWN', 'The server is shutting down.')

/** The streams of one registration of the plugin. */
export class OpenStreams {
  readonly options: typeof DEFAULT_OPTIONS & RowstreamOptions
  readonly #controls = new Set<StreamControl>()
  /** Those of them that would never finish, and so get no grace. */
  readonly #endless = new WeakSet<StreamControl>()
  /** Of the registrations within this one's scope. */
  readonly #inner: OpenStreams[] = []
  /** Shared with the outer registration, unless this one has a limit of its own. */
  readonly #admitted: { count: number }
  #closing: Promise<unknown> | undefined
  #closed = false

  /** `options` have been checked, so none is `undefined`. */
  constructor(
    options: RowstreamOptions,
    readonly explain: Explain,
    outer?: OpenStreams,
  ) {
    this.options = Object.assign({ ...(outer?.options ?? DEFAULT_OPTIONS) }, options)
    const sharesLimit = outer !== undefined && options.maxStreams === undefined
    this.#admitted = sharesLimit ? outer.#admitted : { count: 0 }
    if (outer) outer.#inner.push(this)
  }

  get count(): number {
    return this.#admitted.count
  }

  control(reply: FastifyReply): StreamControl {
    return StreamControl.of(reply, (control) => {
      this.#controls.add(control)
      void control.closed.then(() => this.#controls.delete(control))
      if (this.#closed) control.abort(shuttingDown())
    })
  }

  /** Counts a reply as a stream until it is over, or refuses it. */
  admit(reply: FastifyReply, { isEndless }: { isEndless: boolean }): void {
    if (this.count >= this.options.maxStreams) {
      throw new RowstreamError(
        'TOO_MANY_STREAMS',
        `The server is at its limit of ${this.options.maxStreams} streams.`,
      )
    }
    if (isEndless) this.#endless.add(this.control(reply))
    this.#admitted.count++
    void this.control(reply).closed.then(() => this.#admitted.count--)
  }

  /** Open streams would keep the server from closing, so after the grace period they are ended. */
  async close(): Promise<void> {
    this.#closing ??= Promise.all([this.#closeOwn(), ...this.#inner.map((inner) => inner.close())])
    await this.#closing
  }

  /** How long `close()` can take for this registration's own streams. */
  get longestCloseMs(): number {
    return this.options.shutdownGraceMs + FAREWELL_MS
  }

  async #closeOwn(): Promise<void> {
    for (const control of this.#controls) {
      if (this.#endless.has(control)) control.abort(shuttingDown())
    }
    await this.#drained(this.options.shutdownGraceMs)
    this.#closed = true
    for (const control of this.#controls) control.abort(shuttingDown())
    await this.#drained(FAREWELL_MS)
  }

  async #drained(ms: number): Promise<void> {
    await orTimeout(Promise.all([...this.#controls].map((control) => control.closed)), ms)
  }
}
