import type { ServerResponse } from 'node:http'
import { Http2ServerResponse } from 'node:http2'
import type { FastifyReply } from 'fastify'
import { RowstreamError } from '../../../core/errors.js'
import { Slot } from '../../../core/slot.js'

const controls = new Slot<FastifyReply, StreamControl>()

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
  readonly #controller = new AbortController()
  #isRefused = false

  private constructor({ raw }: FastifyReply) {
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

  /** `onCreate` is called if the reply had no control yet. */
  static of(reply: FastifyReply, onCreate: (control: StreamControl) => void): StreamControl {
    let control = controls.get(reply)
    if (!control) {
      control = new StreamControl(reply)
      controls.set(reply, control)
      onCreate(control)
    }
    return control
  }

  /** Lets an error handler send a stream of its own, in place of one that never began. */
  static forgetRefused(reply: FastifyReply): void {
    const control = controls.get(reply)
    if (control && control.#isRefused) controls.set(reply, undefined)
  }

  get signal(): AbortSignal {
    return this.#controller.signal
  }

  abort(reason: unknown): void {
    this.#controller.abort(reason)
  }

  /** Aborts a stream that has not begun. */
  refuse(reason: unknown): void {
    this.#isRefused = true
    this.abort(reason)
  }
}

/** Aborts `reply.signal`, so that the reply ends as a failure. */
export function abortReply(reply: FastifyReply, reason: unknown): void {
  // Reading the signal creates the control.
  if (!reply.signal.aborted) controls.get(reply)?.abort(reason)
}
