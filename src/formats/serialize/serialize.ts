// Turns items, or a row source, into the bytes of a format. It knows nothing of HTTP.
//
// What must stay true: nothing is read faster than the chunks are taken, and the source is closed
// however the body ends.

import { RowstreamError } from '../../../core/errors.js'
import type { Chunk } from '../../../core/rows/row-source.js'
import type { ItemSchema } from './item-schema.js'
import type { Items } from './items.js'
import { openRows } from './open-rows.js'
import type { SerializeOptions } from './options.js'
import { withTitles } from './stated-columns.js'

/** A chunk that is longer is not joined to what comes before or after it. */
const MAX_COPIED_BYTES = 1024 * 1024
const NOTHING = Buffer.alloc(0)

/** A document in chunks. Each but the last is valid only until the next is pulled. */
export type Body = AsyncGenerator<Chunk, void, undefined>

export function serialize(items: Items, schema: ItemSchema, options: SerializeOptions): Body {
  const write = options.format.singleRow ? writeOnlyRow : writeRows
  return write(items, schema, options)
}

async function* writeRows(items: Items, schema: ItemSchema, options: SerializeOptions): Body {
  const { format, columns, guard, bom, omitNulls, numbers } = options
  const writer = await format.writer({ guard, bom, omitNulls, numbers })
  const reading = await openRows(items, schema, writer, options)
  try {
    const shown = columns && format.hasHeadings ? withTitles(reading, columns) : reading
    options.onOpen?.(shown)
    let head = writer.start(shown.columns)
    // The rows that the writer has taken since it last gave bytes.
    let rows = 0
    for (let last = false; !last;) {
      const chunk = await reading.chunks.next()
      last = chunk.last
      const bytes = await writer.rows(chunk)
      rows += chunk.rows
      if (bytes.length === 0 && head.length === 0 && !last) continue
      const tail = last ? await writer.finish() : NOTHING
      if (bytes.length > MAX_COPIED_BYTES) {
        if (head.length > 0) yield { bytes: head, rows: 0, last: false }
        yield { bytes, rows, last: false }
        if (last) yield { bytes: tail, rows: 0, last }
      } else {
        // A last chunk is always copied, because it must outlive its reader.
        const joined = head.length > 0 || last ? Buffer.concat([head, bytes, tail]) : bytes
        yield { bytes: joined, rows, last }
      }
      head = NOTHING
      rows = 0
    }
  } finally {
    writer.close?.()
    await reading.chunks.close()
  }
}

async function* writeOnlyRow(items: Items, schema: ItemSchema, options: SerializeOptions): Body {
  const pieces: Buffer[] = []
  let rows = 0
  const atMostTwo = { ...options, maxRows: options.maxRows ?? 2 }
  for await (const chunk of writeRows(items, schema, atMostTwo)) {
    pieces.push(Buffer.from(chunk.bytes))
    rows += chunk.rows
    if (rows > 1) break
  }
  if (rows !== 1 && options.maxRows !== 0) {
    const found = rows === 0 ? '0 rows' : 'more than one'
    throw new RowstreamError('PGRST116', `One row was asked for, but the result contains ${found}.`)
  }
  yield { bytes: Buffer.concat(pieces), rows, last: true }
}
