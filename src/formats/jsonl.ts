import type { Format } from './format.js'
import { ndjson } from './ndjson.js'

export const jsonl: Format = { ...ndjson, name: 'jsonl', mediaTypes: ['application/jsonl'] }
