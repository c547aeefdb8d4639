import { ValuesSplitter } from '../json/values-splitter.js'
import { NDJSON_TYPE, type Reader } from '../reader.js'

export const ndjsonReader: Reader = {
  name: 'ndjson',
  mediaTypes: [NDJSON_TYPE, 'application/ndjson'],
  splitter: ({ maxLength = Infinity } = {}) => new ValuesSplitter(maxLength, false),
}

/** The same lines under another name. */
export const jsonlReader: Reader = {
  ...ndjsonReader,
  name: 'jsonl',
  mediaTypes: ['application/jsonl'],
}
