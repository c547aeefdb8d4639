import { parseExact } from '../json/parse-exact.js'
import { stringifyExact } from '../json/stringify-exact.js'
import { type ObjectReading, type Reading } from './row-source.js'
import { keyTerm, SourceKeys } from './source-keys.js'

type Row = Record<string, unknown>

/**
 * Parses a reading in a request's `objectLayout` into objects that hold what `to_json` gave, and
 * notes their `keys`.
 */
export async function* objectBatches(
  { chunks, columns, key = [] }: Reading,
  keys: SourceKeys,
): AsyncGenerator<Row[], void, undefined> {
  keys.terms = key.map((name) => keyTerm(columns.find((column) => column.name === name)?.type))
  for (let last = false; !last;) {
    const chunk = await chunks.next()
    last = chunk.last
    const lines = chunk.bytes.toString().split('\n').slice(0, -1)
    const rows = lines.map((line) => parseExact(line) as Row)
    if (key.length > 0) keys.add(rows.map((row) => key.map((name) => stringifyExact(row[name]))))
    yield rows
  }
}

export function asObjects(reading: Reading): ObjectReading {
  const { chunks, ...facts } = reading
  const keys = new SourceKeys()
  return { ...facts, batches: objectBatches(reading, keys), keys, close: () => chunks.close() }
}
