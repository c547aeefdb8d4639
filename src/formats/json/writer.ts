import { failureText } from '../failure.js'
import type { Format } from '../format.js'
import { NDJSON_TYPE } from '../reader.js'
import { textWriter } from '../text-writer.js'
import { jsonText } from './json-text.js'
import { jsonReader, keyValues } from './reader.js'

const ARRAY = { open: '[', separator: ',', close: ']' }

export const json: Format = {
  ...jsonReader,
  writer: textWriter(jsonText(ARRAY)),
  failure: (failure) => `\n${failureText(failure)}`,
  embeddable: true,
  file: { ...ARRAY, fetchedAs: NDJSON_TYPE, keyValues },
  describe: (item) => ({ schema: { type: 'array', items: item } }),
}

/** PostgREST's media type for an array. */
export const postgrestArray: Format = {
  name: json.name,
  mediaTypes: ['application/vnd.pgrst.array+json'],
  aliases: ['application/vnd.pgrst.array'],
  writer: json.writer,
  failure: json.failure,
  mayOmitNulls: true,
}

/** PostgREST's media type for exactly one row, as an object. */
export const postgrestObject: Format = {
  name: json.name,
  mediaTypes: ['application/vnd.pgrst.object+json'],
  aliases: ['application/vnd.pgrst.object'],
  writer: textWriter(jsonText({})),
  failure: failureText,
  mayOmitNulls: true,
  singleRow: true,
}
