import { parseExact } from '../../core/json/parse-exact.js'
import type { Row } from '../wire/row-decoder.js'
import type { RowLayout } from '../wire/row-encoder.js'
import { flatten, type ObjectReading, type Reading } from '../../core/rows/row-source.js'

export const LINES: RowLayout = { notation: 'json', before: '', after: '\n' }

/** A reading in the `LINES` layout, parsed back into objects that hold exactly what `to_json` gave. */
export function asObjects(
  { chunks, ...facts }: Reading,
  transform = async (rows: Row[]): Promise<Row[]> => rows,
): ObjectReading {
  async function* batches(): AsyncGenerator<Row[]> {
    for (let last = false; !last;) {
      const chunk = await chunks.next()
      last = chunk.last
      yield await transform(
        chunk.bytes
          .toString()
          .split('\n')
          .slice(0, -1)
          .map((line) => parseExact(line) as Row),
      )
    }
  }
  return { ...facts, items: flatten(batches), close: () => chunks.close() }
}
