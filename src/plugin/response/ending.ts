import { orTimeout } from '../../../core/waiting/or-timeout.js'
import type { Chunk } from '../../../core/rows/row-source.js'
import { endMarker } from '../../formats/end-marker.js'
import type { Format } from '../../formats/format.js'
import type { Body } from './frame.js'
import { type Explain, toFailure } from './http-error.js'
import type { StreamControl } from './stream-control.js'
import { count, type Tally } from './tally.js'

type Pulled = Promise<IteratorResult<Chunk, void>>

/** Only a body that has come to its end gets the marker. */
export async function* withEndMarker(body: Body): Body {
  let rows = 0
  for await (const chunk of body) {
    rows += chunk.rows
    if (!chunk.last) yield chunk
    else yield { ...chunk, bytes: Buffer.concat([chunk.bytes, Buffer.from(endMarker(rows))]) }
  }
}

interface Ending {
  format: Format
  tally: Tally
  control: StreamControl
  requestId: string
  heartbeatMs: number
  explain: Explain
}

/**
 * The body's bytes with heartbeats in its silences. If it fails: the format's mark of failure, and
 * then the error.
 */
export async function* withEnding(
  body: Body,
  pulled: Pulled,
  silent: boolean,
  ending: Ending,
): AsyncGenerator<Buffer, void, undefined> {
  const { format, tally, control, requestId, heartbeatMs, explain } = ending
  const heartbeat = format.heartbeat === undefined ? undefined : Buffer.from(format.heartbeat)
  try {
    if (silent && heartbeat) yield heartbeat
    while (!tally.whole) {
      const result = heartbeat ? await orTimeout(pulled, heartbeatMs) : await pulled
      control.signal.throwIfAborted()
      if (!result) {
        yield heartbeat as Buffer
        continue
      }
      if (result.done) return
      count(tally, result.value)
      yield result.value.bytes
      if (!tally.whole) pulled = body.next()
    }
  } catch (error) {
    tally.failure = { error }
    control.abort(error)
    const mark = format.failure(toFailure(explain(error), requestId))
    yield typeof mark === 'string' ? Buffer.from(mark) : mark
    throw error
  }
}
