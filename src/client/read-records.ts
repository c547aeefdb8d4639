import { findFailure } from '../formats/failure.js'
import { RS } from '../formats/json-seq/reader.js'
import { connectionLost, errorOfFailure, StreamError } from './errors.js'
import { MEDIA_TYPES, mediaTypeOf } from './formats.js'
import { wrongType } from './read-events.js'
import { ArraySplitter, RecordSplitter, type Splitter } from './splitters.js'
import { type Connection, texts } from './transport.js'

/** The JSON texts of one response's whole records. It throws unless the stream is whole. */
export async function* readRecords(
  { response, pieces }: Connection,
  splitter = splitterFor(response),
): AsyncGenerator<string[], void, undefined> {
  let ending = false
  try {
    for await (const text of texts(pieces)) yield splitter.push(text)
    ending = true
    if (findFailure(splitter.rest)) throw connectionLost()
    // Without an end marker, a proxy may have ended a cut transfer properly. So a last record counts
    // only if it shows that it is whole.
    const last = splitter.end()
    for (const text of last) JSON.parse(text)
    yield last
  } catch (error) {
    const failure = findFailure(splitter.rest)
    if (failure) throw errorOfFailure(failure)
    if (ending) throw connectionLost()
    throw error instanceof SyntaxError
      ? new StreamError('BAD_RESPONSE', `The response is not a list of rows: ${error.message}.`)
      : error
  }
}

function splitterFor(response: Response): Splitter {
  switch (mediaTypeOf(response)) {
    case MEDIA_TYPES.ndjson:
    case MEDIA_TYPES.jsonl:
    case 'application/ndjson':
      return new RecordSplitter('\n')
    case MEDIA_TYPES['json-seq']:
      return new RecordSplitter(RS)
    case MEDIA_TYPES.json:
      return new ArraySplitter()
    default:
      throw wrongType(response)
  }
}
