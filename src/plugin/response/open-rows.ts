import type { FastifyReply, FastifyRequest } from 'fastify'
import { asObjects, LINES } from '../../../db/read/as-objects.js'
import {
  type ObjectReading,
  type Reading,
  type ReadRequest,
  sourceOf,
} from '../../../core/rows/row-source.js'
import { NO_POSITION, sse } from '../../formats/sse.js'
import { ItemEncoder } from './item-encoder.js'
import { discard, ItemPump, type Items } from './item-pump.js'
import type { ItemSerializer } from '../schema/item-serializer.js'
import type { Choice } from '../request/negotiate.js'
import { assertResumeHeeded, reconnectedAfter } from '../request/resume.js'

/** What is known of one response before it has any rows. */
export interface Delivery extends Choice {
  request: FastifyRequest
  reply: FastifyReply
  signal: AbortSignal
  guard: boolean
  /** From the route's `stream.key`. */
  key?: readonly string[]
  maxRows?: number
}

/** Starts reading `items` by the fastest encoder that suits them, and resolves when the first are in. */
export async function openRows(
  items: Items,
  serializer: ItemSerializer,
  delivery: Delivery,
): Promise<Reading> {
  const source = sourceOf(items)
  if (!source || serializer.needsObjects) {
    return pump(
      { names: [], items, key: delivery.key, close: async () => {} },
      serializer,
      delivery,
      source !== undefined,
    )
  }

  const request = readRequest(delivery)
  const reading = await source(
    serializer.suitsWire
      ? { fields: serializer.fields, ...request }
      : { ...request, layout: LINES },
  )
  if ('items' in reading) return pump(reading, serializer, delivery, true)
  if (!serializer.suitsWire) return pump(asObjects(reading), serializer, delivery, true)
  return checked(reading, delivery, true)
}

function readRequest({
  format,
  guard,
  omitNulls,
  signal,
  maxRows,
  request,
}: Delivery): ReadRequest {
  const { notation, separator, before, after, beforePosition, checkpoint } = format
  const layout = {
    notation: notation === 'csv' && !guard ? 'rawCsv' : notation,
    before: separator + before,
    after,
    beforePosition,
    noPosition: NO_POSITION,
    omitNulls,
  } as const
  return { layout, signal, maxRows, checkpoint, reconnectedAfter: reconnectedAfter(request) }
}

async function pump(
  { items, close, ...facts }: Omit<ObjectReading, 'items'> & { items: Items },
  serializer: ItemSerializer,
  delivery: Delivery,
  fromDatabase: boolean,
): Promise<Reading> {
  const { format, guard, signal, request, maxRows } = delivery
  const report = (error: unknown): void => {
    if (error !== signal.reason)
      request.log.error({ err: error }, 'a stream failed while it was being stopped')
  }
  if (maxRows === 0) await discard(items).catch(report)
  const names = fromDatabase && !serializer.needsObjects ? facts.names : undefined
  const encoder = new ItemEncoder({
    format,
    serializer,
    guard,
    key: facts.key,
    fromDatabase,
    names,
  })
  const itemPump = new ItemPump(maxRows === 0 ? [] : items, encoder, signal, report)
  const chunks = { next: () => itemPump.next(), close: () => itemPump.close().then(close) }
  let reading: Reading
  try {
    await itemPump.ready()
    reading = { ...facts, key: encoder.key, names: encoder.names ?? [], chunks }
  } catch (error) {
    await chunks.close()
    throw error
  }
  return maxRows === 0
    ? reading
    : checked(reading, delivery, fromDatabase || reading.key !== undefined)
}

async function checked(
  reading: Reading,
  { request, format }: Delivery,
  idsArePositions: boolean,
): Promise<Reading> {
  try {
    assertResumeHeeded(request, reading.resumed, idsArePositions && format === sse)
    return reading
  } catch (error) {
    void reading.chunks.close()
    throw error
  }
}
