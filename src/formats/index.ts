import { arrow, feather } from './arrow/writer.js'
import { csv } from './csv/writer.js'
import type { Format } from './format.js'
import { jsonSeq } from './json-seq/writer.js'
import { json, postgrestArray, postgrestObject } from './json/writer.js'
import { jsonl, ndjson } from './ndjson/writer.js'
import { parquet } from './parquet/writer.js'
import { eventStream } from './sse/writer.js'
import { xlsx } from './xlsx/writer.js'

/** The name of each of `FORMATS`. */
export type FormatName =
  | 'json'
  | 'ndjson'
  | 'jsonl'
  | 'json-seq'
  | 'csv'
  | 'sse'
  | 'xlsx'
  | 'parquet'
  | 'arrow'
  | 'feather'

/** The formats that can be sent, in order of preference. */
export const FORMATS: readonly Format[] = [
  json,
  ndjson,
  jsonl,
  jsonSeq,
  csv,
  eventStream,
  xlsx,
  parquet,
  arrow,
  feather,
]

/** Formats that only `Accept` can ask for, and that no list shows. */
export const UNLISTED_FORMATS: readonly Format[] = [postgrestObject, postgrestArray]

export function formatNamed(name: string): Format | undefined {
  return FORMATS.find((format) => format.name === name || format.otherName === name)
}

export const FORMAT_NAMES = FORMATS.map(({ name }) => name)
