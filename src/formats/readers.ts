// The formats that can be read back.

import { csvReader } from './csv/reader.js'
import { jsonSeqReader } from './json-seq/reader.js'
import { jsonReader } from './json/reader.js'
import { jsonlReader, ndjsonReader } from './ndjson/reader.js'
import type { Reader } from './reader.js'
import { eventStreamReader } from './sse/reader.js'

export const READERS: readonly Reader[] = [
  jsonReader,
  ndjsonReader,
  jsonlReader,
  jsonSeqReader,
  csvReader,
  eventStreamReader,
]

/** The reader for a `Content-Type`. */
export function readerOfType(contentType: string | null | undefined): Reader | undefined {
  const type = contentType?.split(';')[0].trim().toLowerCase() ?? ''
  return READERS.find((reader) => reader.mediaTypes.includes(type))
}
