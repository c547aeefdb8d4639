import { RowstreamError } from '../../../core/errors.js'
import type { Chunk, Reading } from '../../../core/rows/row-source.js'
import { asciiJson, quote } from '../../../core/json/stringify-exact.js'
import { csvCell } from '../../formats/csv.js'
import { json, singleObject } from '../../formats/json.js'
import { explainUnwritable } from './item-encoder.js'
import type { Items } from './item-pump.js'
import type { ItemSerializer } from '../schema/item-serializer.js'
import { type Delivery, openRows } from './open-rows.js'
import { type Envelope, isItemStream, type Streamable } from './results.js'

/** A chunk that is longer is not joined to what comes before or after it. */
const MAX_COPIED_BYTES = 1024 * 1024

/** A response body in pieces. */
export type Body = AsyncGenerator<Chunk, void, undefined>

/** A route's schemas. */
export interface Serializers {
  item: ItemSerializer
  /** For a property of an envelope: how to write it, or its items if it is `streamed`. Nothing if it is hidden. */
  property(name: string, streamed: boolean): ItemSerializer | undefined
}

export function frame(result: Streamable, serializers: Serializers, delivery: Delivery): Body {
  if ('items' in result) {
    return delivery.format === singleObject
      ? frameSingle(result.items, serializers.item, delivery)
      : frameRows(result.items, serializers.item, delivery)
  }
  if (delivery.format === json) return frameEnvelope(result.envelope, serializers, delivery)
  const streams = Object.entries(result.envelope).filter(
    ([name, value]) => isItemStream(value) && serializers.property(name, true),
  )
  if (streams.length !== 1)
    throw new RowstreamError(
      'NOT_ACCEPTABLE',
      'This response holds several lists, so it can only be sent as application/json.',
    )
  return frame(
    { items: streams[0][1] as Items },
    { ...serializers, item: serializers.property(streams[0][0], true) as ItemSerializer },
    delivery,
  )
}

function announce({ key, paging, total }: Reading, { reply }: Delivery): void {
  if (key) reply.header('rowstream-key', asciiJson(JSON.stringify(key)))
  if (paging) reply.header('rowstream-paging', paging)
  if (total) {
    const range = total.range ? `${total.range.first}-${total.range.last}` : '*'
    reply.header('content-range', `${range}/${total.rows}`)
  }
}

/** `lead` is an envelope's text before the rows. */
async function* frameRows(
  items: Items,
  serializer: ItemSerializer,
  delivery: Delivery,
  lead?: string,
): Body {
  const { format, guard } = delivery
  const reading = await openRows(items, serializer, delivery)
  try {
    announce(reading, delivery)
    const header = (): string =>
      reading.names.length > 0
        ? reading.names.map((name) => csvCell(name, guard)).join(',') + format.after
        : ''
    let head = (lead ?? '') + format.open(header)
    let anyRows = false
    for (let last = false; !last;) {
      const chunk = await reading.chunks.next()
      last = chunk.last
      let bytes =
        !anyRows && chunk.rows > 0 ? chunk.bytes.subarray(format.separator.length) : chunk.bytes
      const tail = last ? format.close : ''
      if (bytes.length > MAX_COPIED_BYTES) {
        if (head) yield { bytes: Buffer.from(head), rows: 0, last: false }
        yield { bytes, rows: chunk.rows, last: false }
        if (last) yield { bytes: Buffer.from(tail), rows: 0, last: lead === undefined }
      } else {
        // A last chunk is always copied, because it must outlive its reader.
        if (head || last) bytes = Buffer.concat([Buffer.from(head), bytes, Buffer.from(tail)])
        yield { bytes, rows: chunk.rows, last: last && lead === undefined }
      }
      anyRows ||= chunk.rows > 0
      head = ''
    }
  } finally {
    await reading.chunks.close()
  }
}

async function* frameEnvelope(
  envelope: Envelope,
  serializers: Serializers,
  delivery: Delivery,
): Body {
  let text = '{'
  let comma = ''
  for (const [name, value] of Object.entries(envelope)) {
    const streamed = isItemStream(value)
    const serializer = serializers.property(name, streamed)
    if (!serializer || value === undefined) continue
    text += `${comma}${quote(name)}:`
    comma = ','
    if (streamed) {
      yield* frameRows(value, serializer, delivery, text)
      text = ''
      continue
    }
    try {
      text += serializer.write(await value)
    } catch (error) {
      throw explainUnwritable(error, quote(name))
    }
  }
  yield { bytes: Buffer.from(`${text}}`), rows: 0, last: true }
}

async function* frameSingle(items: Items, serializer: ItemSerializer, delivery: Delivery): Body {
  const pieces: Buffer[] = []
  let rows = 0
  for await (const chunk of frameRows(items, serializer, {
    ...delivery,
    maxRows: delivery.maxRows ?? 2,
  })) {
    pieces.push(Buffer.from(chunk.bytes))
    if ((rows += chunk.rows) > 1) break
  }
  if (rows !== 1 && delivery.maxRows !== 0) {
    throw new RowstreamError(
      'PGRST116',
      `One row was asked for, but the result contains ${rows === 0 ? '0 rows' : 'more than one'}.`,
    )
  }
  yield { bytes: Buffer.concat(pieces), rows, last: true }
}
