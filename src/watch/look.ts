import { RowstreamError } from '../../core/errors.js'
import { json } from '../formats/json/writer.js'
import type { Items } from '../plugin/response/items.js'
import { type Delivery, openRows } from '../plugin/response/open-rows.js'
import type { ItemSerializer } from '../schema/item-serializer.js'
import { Result } from './result.js'

/** Reads all of `items` as a JSON array, as a plain request would get it. */
export async function readResult(
  items: Items,
  serializer: ItemSerializer,
  asked: Delivery,
  maxBytes: number,
): Promise<Result> {
  const at = new Date()
  // Only an abort ends a statement whose rows are too many.
  const controller = new AbortController()
  const abort = (): void => controller.abort(asked.signal.reason)
  asked.signal.throwIfAborted()
  asked.signal.addEventListener('abort', abort)
  const delivery = { ...asked, format: json, signal: controller.signal }
  const writer = await json.writer(delivery)
  let close = async (): Promise<void> => {}
  try {
    const { columns, chunks } = await openRows(items, { serializer, writer, delivery })
    close = () => chunks.close()
    const pieces = [writer.start(columns)]
    let size = 0
    let rows = 0
    for (let last = false; !last;) {
      const chunk = await chunks.next()
      last = chunk.last
      size += chunk.bytes.length
      rows += chunk.rows
      if (size > maxBytes) throw tooLarge(maxBytes)
      pieces.push(Buffer.from(await writer.rows(chunk)))
    }
    return new Result(Buffer.concat([...pieces, await writer.finish()]), rows, at)
  } catch (error) {
    controller.abort(error)
    throw error
  } finally {
    asked.signal.removeEventListener('abort', abort)
    await close()
  }
}

function tooLarge(maxBytes: number): RowstreamError {
  return new RowstreamError(
    'RESULT_TOO_LARGE',
    `A watched result can have at most ${maxBytes} bytes of JSON, and this one has more.`,
    { hint: 'Add a limit, select fewer columns, or watch an aggregate such as select=count().' },
  )
}
