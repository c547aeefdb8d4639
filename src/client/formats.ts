import { NDJSON_TYPE } from '../formats/reader.js'

/** The formats that the client reads, and the type by which it asks for each. */
export const MEDIA_TYPES = {
  ndjson: NDJSON_TYPE,
  jsonl: 'application/jsonl',
  'json-seq': 'application/json-seq',
  json: 'application/json',
  sse: 'text/event-stream',
}

/** A response's `Content-Type`, without its parameters. */
export function mediaTypeOf({ headers }: Response): string | undefined {
  return headers.get('content-type')?.split(';')[0].trim().toLowerCase()
}
