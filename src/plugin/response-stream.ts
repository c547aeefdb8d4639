import type { IncomingHttpHeaders, ServerResponse } from 'node:http'
import { Http2ServerResponse } from 'node:http2'
import { Socket } from 'node:net'
import { Readable } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { hasCode, RowstreamError } from '../../core/errors.js'
import { slices } from '../../core/bytes/slices.js'
import { isGone, type StreamControl } from './stream-control.js'

/** How long a client gets to take the end of a stream that has been aborted. */
const ABORT_GRACE_MS = 1000
/** The same for a failure in the body, if there is no limit to a stall. */
const FAILURE_GRACE_MS = 60_000
/** After these a client may resume, so it need not learn of them. */
const RESUMABLE_CODES = ['READER_STALLED', 'SHUTTING_DOWN'] as const
/**
 * `fetch` drops what it has not handed over when a transfer breaks, so the mark of failure gets a
 * head start.
 */
const HEAD_START_MS = 900

export function isByFetch({ headers }: { headers: IncomingHttpHeaders }): boolean {
  return 'sec-fetch-mode' in headers
}

/**
 * Destroyed without an error, an HTTP/2 stream is reset with NO_ERROR, which clients take for a
 * whole body. Fastify does just that when another plugin's transform fails, so the error is
 * supplied here, whoever the caller is.
 */
function resetWithErrorCode(response: Http2ServerResponse): void {
  const destroy = response.destroy.bind(response)
  response.destroy = (cause) => destroy(new Error('The response is incomplete.', { cause }))
}

/** The bytes of a response. Each piece is valid only until the next is pulled. */
export type Pieces = AsyncGenerator<Buffer, void, undefined>

interface ResponseOptions {
  stallMs: number
  /**
   * Whether the reader can tell a failure by the body alone, and would lose its cause to an abort.
   * It would then take the failure for a cut, and resume past it.
   */
  failsInBody?: boolean
}

/**
 * The payload that Fastify sends. If pulling a piece throws, the transfer is aborted once all before
 * it has been sent.
 *
 * Piped straight to the response, it writes the pieces themselves and waits for each. Behind
 * another plugin's transform it is an ordinary stream of copies.
 */
export class ResponseStream extends Readable {
  #awaitsClient = false
  #unread: Iterator<Buffer, void> | undefined
  #stall: NodeJS.Timeout | undefined
  #abortGrace: NodeJS.Timeout | undefined

  constructor(
    private readonly pieces: Pieces,
    private readonly response: ServerResponse,
    private readonly control: StreamControl,
    private readonly options: ResponseOptions,
  ) {
    super({ highWaterMark: 0 })
    const { stallMs } = options
    if (response instanceof Http2ServerResponse) resetWithErrorCode(response)
    if (stallMs > 0) {
      this.#stall = setTimeout(() => {
        if (this.#awaitsClient) {
          control.abort(
            new RowstreamError('READER_STALLED', `The client took nothing for ${stallMs} ms.`),
          )
        }
      }, stallMs)
    }
    control.signal.addEventListener('abort', this.#onAbort)
    if (control.signal.aborted) this.#onAbort()
    void control.closed.then(() => {
      clearTimeout(this.#stall)
      clearTimeout(this.#abortGrace)
      control.signal.removeEventListener('abort', this.#onAbort)
      this.destroy()
    })
  }

  override pipe<T extends NodeJS.WritableStream>(destination: T, options?: { end?: boolean }): T {
    const direct =
      (destination as unknown) === this.response &&
      this.response.socket instanceof Socket &&
      options?.end !== false
    if (!direct) return super.pipe(destination, options)
    this.#writeAll().catch((error: unknown) => this.#abortSoon(error))
    return destination
  }

  override _read(): void {
    this.#awaitsClient = false
    this.#nextSlice().then(
      (slice) => {
        this.#awaitClient()
        this.push(slice ? Buffer.from(slice) : null)
      },
      (error: unknown) => this.#abortSoon(error),
    )
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.pieces.return().catch(() => {})
    callback(error)
  }

  async #writeAll(): Promise<void> {
    const { response } = this
    let wake = (): void => {}
    response.once('close', () => wake())
    for (;;) {
      // Declared in the loop's head, the first slice would stay alive until the response ends.
      const slice = await this.#nextSlice()
      if (!slice) break
      if (isGone(response)) return
      this.#awaitClient()
      await new Promise<void>((resolve) => {
        wake = resolve
        response.write(slice, () => resolve())
      })
      this.#awaitsClient = false
    }
    if (!this.destroyed) response.end()
  }

  /** In slices, a reader who is slowly taking one huge piece is seen to make progress. */
  async #nextSlice(): Promise<Buffer | undefined> {
    const following = this.#unread?.next().value
    // A write that the socket takes at once does not let the event loop turn.
    if (following) return nextTurn(following)
    for (;;) {
      const { done, value } = await this.pieces.next().catch((error: unknown) => {
        if (!this.options.failsInBody) throw error
        this.control.abort(error)
        return { done: true, value: undefined } as const
      })
      if (done) return undefined
      this.#unread = slices(value)
      const first = this.#unread.next().value
      if (first) return first
    }
  }

  #awaitClient(): void {
    this.#awaitsClient = true
    this.#stall?.refresh()
  }

  readonly #onAbort = (): void => {
    const { failsInBody, stallMs } = this.options
    const { reason } = this.control.signal
    const mustArrive = failsInBody && !hasCode(reason, ...RESUMABLE_CODES)
    const waitMs = Math.max(ABORT_GRACE_MS, mustArrive ? stallMs || FAILURE_GRACE_MS : 0)
    this.#abortGrace = setTimeout(() => this.response.destroy(), waitMs)
  }

  #abortSoon(error: unknown): void {
    this.control.abort(error)
    const byFetch = isByFetch(this.response.req)
    setTimeout(() => this.#abortTransfer(error), byFetch ? HEAD_START_MS : 0).unref()
  }

  /** Closes the connection without HTTP's mark of a complete body. */
  #abortTransfer(error: unknown): void {
    const { socket, req } = this.response
    if (!(socket instanceof Socket) || req.httpVersionMajor > 1) {
      // Until the headers are out, Fastify would take the abort for a new error and answer it.
      if (!isGone(this.response)) this.response.flushHeaders()
      return void this.response.destroy(error as Error)
    }
    // In HTTP/1.0 a close is the normal end, so only a reset tells of failure.
    if (req.httpVersionMinor === 0 && !('encrypted' in socket) && socket.remoteFamily) {
      socket.resetAndDestroy()
    } else socket.destroySoon()
  }
}
