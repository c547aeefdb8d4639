import type { ServerResponse } from 'node:http'
import { Http2ServerResponse } from 'node:http2'
import { RowstreamError } from '../../core/errors.js'

export function isGone(response: ServerResponse | Http2ServerResponse): boolean {
  return response instanceof Http2ServerResponse ? response.stream.destroyed : response.destroyed
}

/** Node ends an HTTP/2 stream that was reset, so there `writableEnded` alone says nothing. */
function wasCut(response: ServerResponse | Http2ServerResponse): boolean {
  return (
    !response.writableEnded || (response instanceof Http2ServerResponse && response.stream.aborted)
  )
}

/** The one signal that carries every reason to stop working on a reply. */
export class StreamControl {
  /** Resolves when the response is over, one way or another. */
  readonly closed: Promise<void>
  /** Whether its stream would never finish, and so gets no grace period at shutdown. */
  isEndless = false
  /** Whether its stream failed before it began, so that an error handler may send another. */
  isRefused = false
  /** Asking this makes no signal. On Node 20, a signal costs a twelfth of serving a kept result. */
  isAborted = false
  readonly #controller = new AbortController()

  constructor(raw: ServerResponse) {
    // `request.signal` is no use here: it also fires in the middle of a healthy upload.
    this.closed = new Promise((resolve) => {
      const onClose = (): void => {
        if (wasCut(raw)) {
          this.abort(new RowstreamError('CLIENT_LEFT', 'The client closed the connection.'))
        }
        resolve()
      }
      if (isGone(raw) || raw.writableFinished) onClose()
      else raw.once('close', onClose)
    })
  }

  get signal(): AbortSignal {
    return this.#controller.signal
  }

  abort(reason: unknown): void {
    this.isAborted = true
    this.#controller.abort(reason)
  }

  throwIfAborted(): void {
    if (this.isAborted) throw this.signal.reason
  }
}
