import { findFailure } from '../formats/failure.js'
import { FramingError } from '../formats/reader.js'
import { readerOfType } from '../formats/readers.js'
import { connectionLost, errorOfFailure, StreamError } from './errors.js'
import { wrongType } from './read-events.js'
import { type Connection, texts } from './transport.js'

/** The JSON texts of one response's whole records. It throws unless the stream is whole. */
export async function* readRecords({
  response,
  pieces,
}: Connection): AsyncGenerator<string[], void, undefined> {
  const splitter = readerOfType(response.headers.get('content-type'))?.splitter?.()
  if (!splitter) throw wrongType(response)
  let ending = false
  try {
    for await (const text of texts(pieces)) yield splitter.push(text).texts
    ending = true
    if (findFailure(splitter.rest)) throw connectionLost()
    // Without an end marker, a proxy may have ended a cut transfer properly. So a last record counts
    // only if it shows that it is whole.
    const { texts: last } = splitter.end()
    for (const text of last) JSON.parse(text)
    yield last
  } catch (error) {
    const failure = findFailure(splitter.rest)
    if (failure) throw errorOfFailure(failure)
    if (ending) throw connectionLost()
    throw error instanceof FramingError
      ? new StreamError('BAD_RESPONSE', `The response is not a list of rows: ${error.message}.`)
      : error
  }
}
