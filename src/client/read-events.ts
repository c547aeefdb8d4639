import { END, type EventFields, splitEvents, STREAM_ERROR } from '../formats/sse/reader.js'
import { connectionLost, errorOfFailure, StreamError } from './errors.js'
import { MEDIA_TYPES, mediaTypeOf } from './formats.js'
import { type Connection, texts } from './transport.js'

/**
 * The events of one response, as many at a time as have arrived. It throws unless the stream ends
 * with `end`, and then with the end marker if that was promised.
 */
export async function* readEvents({
  response,
  pieces,
}: Connection): AsyncGenerator<EventFields[], void, undefined> {
  if (response.status === 204) return
  if (mediaTypeOf(response) !== MEDIA_TYPES.sse) throw wrongType(response)
  for await (const events of splitEvents(texts(pieces))) {
    const last = events.findIndex(({ event }) => event === END || event === STREAM_ERROR)
    yield last < 0 ? events : events.slice(0, last)
    if (last < 0) continue
    const { event, data } = events[last]
    if (event === STREAM_ERROR) {
      throw errorOfFailure(JSON.parse(data as string) as Parameters<typeof errorOfFailure>[0])
    }
    if (!pieces.isPromised) return
  }
  if (!pieces.isPromised) throw connectionLost()
}

export function wrongType({ headers }: Response): StreamError {
  return new StreamError(
    'BAD_RESPONSE',
    `The response has the wrong type: ${headers.get('content-type') ?? 'none'}.`,
  )
}
