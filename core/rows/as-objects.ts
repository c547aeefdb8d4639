import { parseExact } from '../json/parse-exact.js'
import { flatten, type ObjectReading, type Reading } from './row-source.js'

type Row = Record<string, unknown>

/** Parses a reading in a request's `objectLayout` into objects that hold what `to_json` gave. */
export async function* objectBatches({ chunks }: Reading): AsyncGenerator<Row[], void, undefined> {
  for (let last = false; !last;) {
    const chunk = await chunks.next()
    last = chunk.last
    const lines = chunk.bytes.toString().split('\n').slice(0, -1)
    yield lines.map((line) => parseExact(line) as Row)
  }
}

export function asObjects(reading: Reading): ObjectReading {
  const { chunks, ...facts } = reading
  return { ...facts, items: flatten(() => objectBatches(reading)), close: () => chunks.close() }
}
