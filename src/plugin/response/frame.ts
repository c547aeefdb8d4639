import { RowstreamError } from '../../../core/errors.js'
import type { Chunk, RowSource } from '../../../core/rows/row-source.js'
import { quote } from '../../../core/json/stringify-exact.js'
import { refuseSnapshot } from '../request/snapshot.js'
import { heededZone, refuseZone } from '../request/time-zone.js'
import type { ItemSerializer } from '../../schema/item-serializer.js'
import { announce } from './announce.js'
import { isItemStream, type Items } from './items.js'
import { type Delivery, openRows, usableSource } from './open-rows.js'
import type { Envelope, Streamable } from './results.js'
import { explainUnwritable } from './route-items.js'

/** A chunk that is longer is not joined to what comes before or after it. */
const MAX_COPIED_BYTES = 1024 * 1024
const NOTHING = Buffer.alloc(0)

/** A response body in pieces. */
export type Body = AsyncGenerator<Chunk, void, undefined>

/** A route's schemas. */
export interface Serializers {
  item: ItemSerializer
  /**
   * For a property of an envelope: how to write it, or its items if it is `streamed`. Nothing if it
   * is hidden.
   */
  property(name: string, streamed: boolean): ItemSerializer | undefined
}

export function frame(result: Streamable, serializers: Serializers, delivery: Delivery): Body {
  const { format } = delivery
  if ('items' in result) {
    const frameList = format.singleRow ? frameSingle : frameRows
    const source = usableSource(result.items, serializers.item)
    if (!source?.heedsSnapshot) refuseSnapshot(delivery.request, source?.ignored ?? [])
    return frameList(result.items, serializers.item, withZone(delivery, [source]))
  }

  const lists = Object.entries(result.envelope).flatMap(([name, items]) => {
    if (!isItemStream(items)) return []
    const item = serializers.property(name, true)
    return item ? [{ items, item }] : []
  })
  if (format.embeddable) {
    const sources = lists.map(({ items, item }) => usableSource(items, item))
    const ignored = sources.flatMap((source) => source?.ignored ?? [])
    refuseSnapshot(delivery.request, ignored)
    return frameEnvelope(result.envelope, serializers, withZone(delivery, sources))
  }
  if (lists.length !== 1) {
    throw new RowstreamError(
      'NOT_ACCEPTABLE',
      'This response holds several lists, so it can only be sent as application/json.',
    )
  }
  const [{ items, item }] = lists
  return frame({ items }, { ...serializers, item }, delivery)
}

/** A response is in the caller's time zone only if all of its lists can be. */
export function withZone(
  delivery: Delivery,
  sources: readonly (RowSource | undefined)[],
): Delivery {
  const { request, reply } = delivery
  const ignored = sources.flatMap((source) => source?.ignored ?? [])
  if (sources.some((source) => !source || source.hasFixedZone)) {
    refuseZone(request, ignored)
    return delivery
  }
  const zone = heededZone(request, reply, ignored)
  return zone === undefined ? delivery : { ...delivery, zone }
}

/** `lead` is an envelope's text before the rows. */
async function* frameRows(
  items: Items,
  serializer: ItemSerializer,
  delivery: Delivery,
  lead?: string,
): Body {
  const { format, guard, bom, omitNulls } = delivery
  const writer = await format.writer({ guard, bom, omitNulls })
  const reading = await openRows(items, { serializer, writer, delivery })
  try {
    announce(reading, delivery.reply)
    let head = writer.start(reading.columns)
    if (lead !== undefined) head = Buffer.concat([Buffer.from(lead), head])
    // The rows that the writer has taken since it last gave bytes.
    let rows = 0
    for (let last = false; !last;) {
      const chunk = await reading.chunks.next()
      last = chunk.last
      const bytes = await writer.rows(chunk)
      rows += chunk.rows
      if (bytes.length === 0 && head.length === 0 && !last) continue
      const tail = last ? await writer.finish() : NOTHING
      const endsBody = last && lead === undefined
      if (bytes.length > MAX_COPIED_BYTES) {
        if (head.length > 0) yield { bytes: head, rows: 0, last: false }
        yield { bytes, rows, last: false }
        if (last) yield { bytes: tail, rows: 0, last: endsBody }
      } else {
        // A last chunk is always copied, because it must outlive its reader.
        const joined = head.length > 0 || last ? Buffer.concat([head, bytes, tail]) : bytes
        yield { bytes: joined, rows, last: endsBody }
      }
      head = NOTHING
      rows = 0
    }
  } finally {
    writer.close?.()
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
  for (const name of inWritingOrder(envelope)) {
    // Read only now, since the rows before it may have changed it.
    const value = envelope[name]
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

/** A getter may sum up the rows, so it comes after them wherever it stands. */
function inWritingOrder(envelope: Envelope): string[] {
  const names = Object.keys(envelope)
  const lastList = names.findLastIndex((name) => isItemStream(envelope[name]))
  const early = names.slice(0, lastList + 1)
  const mustWait = (name: string): boolean =>
    Object.getOwnPropertyDescriptor(envelope, name)?.get !== undefined &&
    !isItemStream(envelope[name])
  return [
    ...early.filter((name) => !mustWait(name)),
    ...early.filter(mustWait),
    ...names.slice(lastList + 1),
  ]
}

async function* frameSingle(items: Items, serializer: ItemSerializer, delivery: Delivery): Body {
  const pieces: Buffer[] = []
  let rows = 0
  const atMostTwo = { ...delivery, maxRows: delivery.maxRows ?? 2 }
  for await (const chunk of frameRows(items, serializer, atMostTwo)) {
    pieces.push(Buffer.from(chunk.bytes))
    rows += chunk.rows
    if (rows > 1) break
  }
  if (rows !== 1 && delivery.maxRows !== 0) {
    const found = rows === 0 ? '0 rows' : 'more than one'
    throw new RowstreamError('PGRST116', `One row was asked for, but the result contains ${found}.`)
  }
  yield { bytes: Buffer.concat(pieces), rows, last: true }
}
