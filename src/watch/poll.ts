// One run of a watch's query.

import { RowstreamError } from '../../core/errors.js'
import { json } from '../formats/json/writer.js'
import type { ItemSchema } from '../formats/serialize/item-schema.js'
import type { Items } from '../formats/serialize/items.js'
import type { SerializeOptions } from '../formats/serialize/options.js'
import { serialize } from '../formats/serialize/serialize.js'
import { Result } from './result.js'

/** Reads all of `items` as a JSON array, as a plain request would get it. */
export async function readResult(
  items: Items,
  schema: ItemSchema,
  asked: SerializeOptions,
  maxBytes: number,
): Promise<Result> {
  const began = { at: new Date(), clock: performance.now() }
  // Only an abort ends a statement whose rows are too many.
  const controller = new AbortController()
  const abort = (): void => controller.abort(asked.signal.reason)
  asked.signal.throwIfAborted()
  asked.signal.addEventListener('abort', abort)
  const options = { ...asked, format: json, signal: controller.signal, onOpen: undefined }
  try {
    const pieces: Buffer[] = []
    let size = 0
    let rows = 0
    for await (const chunk of serialize(items, schema, options)) {
      size += chunk.bytes.length
      rows += chunk.rows
      // The limit is on the rows with a comma each, which is a byte less than their array.
      if (rows > 0 && size - 1 > maxBytes) controller.abort(tooLarge(maxBytes))
      controller.signal.throwIfAborted()
      pieces.push(Buffer.from(chunk.bytes))
    }
    return new Result(Buffer.concat(pieces), rows, began)
  } finally {
    asked.signal.removeEventListener('abort', abort)
  }
}

function tooLarge(maxBytes: number): RowstreamError {
  return new RowstreamError(
    'RESULT_TOO_LARGE',
    `A watched result can have at most ${maxBytes} bytes of JSON, and this one has more.`,
    { hint: 'Add a limit, select fewer columns, or watch an aggregate such as select=count().' },
  )
}
