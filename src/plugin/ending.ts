// What must stay true: a body that broke off never looks whole.

import type { Chunk } from '../../core/rows/row-source.js'
import { orTimeout } from '../../core/waiting/or-timeout.js'
import { endMarker } from '../formats/end-marker.js'
import type { Format } from '../formats/format.js'
import type { Body } from '../formats/serialize/serialize.js'
import { toFailure } from './http-error.js'
import type { OpenStreams } from './open-streams.js'
import type { Pieces } from './response-stream.js'
import type { StreamControl } from './stream-control.js'
import type { Tally } from './tally.js'

/** Only a body that has come to its end gets the marker. */
export async function* withEndMarker(body: Body): Body {
  let rows = 0
  for await (const chunk of body) {
    rows += chunk.rows
    if (!chunk.last) yield chunk
    else yield { ...chunk, bytes: Buffer.concat([chunk.bytes, Buffer.from(endMarker(rows))]) }
  }
}

/** A body whose first chunk has been asked for. */
export interface StartedBody {
  body: Body
  pulled: Promise<IteratorResult<Chunk, void>>
  /** What `pulled` gave, unless the stream opens without waiting for it. */
  first: Chunk | undefined
}

interface Ending {
  format: Format
  tally: Tally
  control: StreamControl
  streams: OpenStreams
  requestId: string
}

/**
 * The body's bytes with heartbeats in its silences. If it fails: the format's mark of failure, and
 * then the error.
 */
export async function* withEnding(
  { body, pulled, first }: StartedBody,
  { format, tally, control, streams, requestId }: Ending,
): Pieces {
  const { heartbeatMs } = streams.options
  const heartbeat = format.heartbeat === undefined ? undefined : Buffer.from(format.heartbeat)
  try {
    if (!first && heartbeat) yield heartbeat
    while (!tally.whole) {
      const result = heartbeat ? await orTimeout(pulled, heartbeatMs) : await pulled
      control.signal.throwIfAborted()
      if (!result) {
        yield heartbeat as Buffer
        continue
      }
      if (result.done) return
      tally.count(result.value)
      yield result.value.bytes
      if (!tally.whole) pulled = body.next()
    }
  } catch (error) {
    tally.failure = { error }
    control.abort(error)
    const mark = format.failure(toFailure(streams.explain(error), requestId))
    yield typeof mark === 'string' ? Buffer.from(mark) : mark
    throw error
  }
}
