import { parseExact } from '../json/parse-exact.js'
import { flatten, type ObjectReading, type Reading } from './row-source.js'

type Row = Record<string, unknown>

/** Parses a reading in a request's `objectLayout` into objects that hold what `to_json` gave. */
export function asObjects(
  { chunks, ...facts }: Reading,
  transform = async (rows: Row[]): Promise<Row[]> => rows,
): ObjectReading {
  async function* batches(): AsyncGenerator<Row[]> {
    for (let last = false; !last;) {
      const chunk = await chunks.next()
      last = chunk.last
      const lines = chunk.bytes.toString().split('\n').slice(0, -1)
      yield await transform(lines.map((line) => parseExact(line) as Row))
    }
  }
  return { ...facts, items: flatten(batches), close: () => chunks.close() }
}
