import type { FastifyReply } from 'fastify'
import type { Chunk } from '../../core/rows/row-source.js'
import type { StreamSpan } from './features.js'
import { toFailure } from './http-error.js'
import type { OpenStreams } from './open-streams.js'
import type { StreamSummary } from './options.js'
import type { StreamControl } from './stream-control.js'

/** What a stream has handed to its response so far. */
export class Tally {
  format = ''
  rows = 0
  bytes = 0
  whole = false
  failure: { error: unknown } | undefined

  count({ rows, bytes, last }: Chunk): void {
    this.rows += rows
    this.bytes += bytes.length
    this.whole = last
  }

  /** Logs the stream's one line, ends its span, and tells `onStreamEnd`. */
  reportAtEnd(
    reply: FastifyReply,
    control: StreamControl,
    streams: OpenStreams,
    span: StreamSpan | undefined,
  ): void {
    const started = performance.now()
    const report = (): void => {
      const { format, rows, bytes, failure } = this
      const failed = failure !== undefined || control.isAborted
      const error: unknown = failed && (failure ? failure.error : control.signal.reason)
      const outcome = failed ? toFailure(streams.explain(error), '').code : 'complete'
      const ms = Math.round(performance.now() - started)
      const stream: StreamSummary = { format, rows, bytes, ms, outcome }
      const isClientsDoing = outcome === 'CLIENT_LEFT' || Math.floor(reply.statusCode / 100) === 4
      span?.end(stream, failed && !isClientsDoing)
      // An error before the first byte has been through the application's error handler.
      const isUnreported = failed && reply.statusCode < 400
      if (isUnreported && outcome !== 'CLIENT_LEFT') {
        reply.log.error({ stream, err: error }, 'stream ended')
      } else reply.log.info({ stream }, 'stream ended')
      streams.options.onStreamEnd?.(stream, reply)
    }
    control.closed
      .then(report)
      .catch((error: unknown) => reply.log.error({ err: error }, 'onStreamEnd failed'))
  }
}
