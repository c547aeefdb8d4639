import { END, type EventFields, EventSplitter, STREAM_ERROR } from '../formats/sse/reader.js'
import { readerOfType } from '../formats/readers.js'
import { connectionLost, errorOfFailure, StreamError } from './errors.js'
import { type Connection, texts } from './transport.js'

/**
 * The events of one response, as many at a time as have arrived. It throws unless the stream ends
 * with `end`.
 */
export async function* readEvents({
  response,
  pieces,
}: Connection): AsyncGenerator<EventFields[], void, undefined> {
  if (response.status === 204) return
  if (!readerOfType(response.headers.get('content-type'))?.events) throw wrongType(response)
  const splitter = new EventSplitter()
  for await (const text of texts(pieces)) {
    const events = splitter.push(text)
    const last = events.findIndex(({ event }) => event === END || event === STREAM_ERROR)
    yield last < 0 ? events : events.slice(0, last)
    if (last < 0) continue
    if (events[last].event === END) return
    throw errorOfFailure(
      JSON.parse(events[last].data as string) as Parameters<typeof errorOfFailure>[0],
    )
  }
  throw connectionLost()
}

export function wrongType({ headers }: Response): StreamError {
  return new StreamError(
    'BAD_RESPONSE',
    `The response is of type ${headers.get('content-type') ?? 'none'}, which cannot be read here.`,
  )
}

/** Whether an event is a row, and not a mark between rows. */
export function isRow({ event = 'message', data }: EventFields): boolean {
  return event === 'message' && data !== undefined
}
