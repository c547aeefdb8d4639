import { csv } from './csv.js'
import type { Format } from './format.js'
import { jsonSeq } from './json-seq.js'
import { json } from './json.js'
import { jsonl } from './jsonl.js'
import { ndjson } from './ndjson.js'
import { sse } from './sse.js'

/** In order of preference. */
export const FORMATS: readonly Format[] = [json, ndjson, jsonl, jsonSeq, csv, sse]

export function formatNamed(name: string): Format | undefined {
  return FORMATS.find((format) => format.name === name)
}

/** The format of a `Content-Type`. */
export function formatOfType(contentType: string | null | undefined): Format | undefined {
  const type = contentType?.split(';')[0].trim().toLowerCase() ?? ''
  return FORMATS.find((format) => format.mediaTypes.includes(type))
}
