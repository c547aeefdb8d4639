import type { FastifyReply } from 'fastify'
import type { Chunk } from '../../../core/rows/row-source.js'
import { toFailure } from './http-error.js'
import type { OpenStreams, StreamSummary } from '../open-streams.js'
import type { StreamControl } from './stream-control.js'

/** What a stream has sent so far. */
export interface Tally {
  format: string
  rows: number
  bytes: number
  whole: boolean
  failure?: { error: unknown }
}

export function count(tally: Tally, { rows, bytes, last }: Chunk): void {
  tally.rows += rows
  tally.bytes += bytes.length
  tally.whole = last
}

/** Logs the stream's one line, and tells `onStreamEnd`. */
export function reportAtEnd(
  reply: FastifyReply,
  control: StreamControl,
  tally: Tally,
  streams: OpenStreams,
): void {
  const started = performance.now()
  void control.closed
    .then(() => {
      const error: unknown = tally.failure ? tally.failure.error : control.signal.reason
      const failed = tally.failure !== undefined || control.signal.aborted
      const outcome = failed ? toFailure(streams.explain(error), '').code : 'complete'
      const stream: StreamSummary = {
        format: tally.format,
        rows: tally.rows,
        bytes: tally.bytes,
        ms: Math.round(performance.now() - started),
        outcome,
      }
      // An error before the first byte has been through the application's error handler.
      const isUnreported = failed && reply.statusCode < 400
      if (isUnreported && outcome !== 'CLIENT_LEFT') {
        reply.log.error({ stream, err: error }, 'stream ended')
      } else reply.log.info({ stream }, 'stream ended')
      streams.options.onStreamEnd?.(stream, reply)
    })
    .catch((error: unknown) => reply.log.error({ err: error }, 'onStreamEnd failed'))
}
