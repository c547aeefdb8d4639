import type { FastifyReply, FastifyRequest } from 'fastify'
import { asObjects } from '../../../core/rows/as-objects.js'
import type { Column } from '../../../core/rows/row-layout.js'
import {
  type ObjectReading,
  type Reading,
  type RowSource,
  type SourceRequest,
  rowSourceOf,
} from '../../../core/rows/row-source.js'
import type { Writer } from '../../formats/format.js'
import type { Choice } from '../request/negotiate.js'
import { assertResumeHeeded, reconnectedAfter } from '../request/resume.js'
import { routesParameters, selectsFields, wantedRows } from '../request/wanted-rows.js'
import { FittedRows } from '../schema/fitted-rows.js'
import type { ItemSerializer } from '../schema/item-serializer.js'
import { ItemPump } from './item-pump.js'
import { discard, type Items } from './items.js'
import { RouteItems } from './route-items.js'

/** What is known of one response before it has any rows. */
export interface Delivery extends Choice {
  request: FastifyRequest
  reply: FastifyReply
  signal: AbortSignal
  guard: boolean
  bom: boolean
  /** From the route's `stream.key`. */
  key?: readonly string[]
  maxRows?: number
  /** The time zone that the response is to be in. */
  zone?: string
  look?: SourceRequest['look']
}

/** One list of a response: the schemas that its items go through, and the writer of its bytes. */
export interface List {
  serializer: ItemSerializer
  writer: Writer
  delivery: Delivery
}

/**
 * Starts reading `items` by the fastest way that suits them, and resolves when the first are in.
 *
 * - A handler's own items are pumped as objects, as are rows for a serializer that needs objects.
 * - A row source gives bytes, which pass as they are if the route's schemas allow.
 * - If they do not, the bytes are parsed back into objects, and pumped.
 * - A source whose Kysely plugins must see each row gives objects itself, and they are pumped.
 */
export async function openRows(items: Items, list: List): Promise<Reading> {
  const { serializer, writer, delivery } = list
  const source = usableSource(items, serializer)
  if (!source) {
    const objects = { columns: [], items, key: delivery.key, close: async () => {} }
    return pump(objects, list, rowSourceOf(items) !== undefined)
  }

  const fitted = new FittedRows(serializer, writer.layout)
  const request: SourceRequest = {
    layout: fitted.layout,
    objectLayout: fitted.objectLayout,
    shownFields: serializer.fields,
    wanted(except) {
      const own = [...except, ...routesParameters(delivery.request)]
      fitted.expose(selectsFields(delivery.request, own))
      return wantedRows(delivery.request, delivery.reply, own)
    },
    fields: fitted.fields,
    zone: delivery.zone,
    look: delivery.look,
    signal: delivery.signal,
    maxRows: delivery.maxRows,
    checkpoint: delivery.format.checkpoint,
    reconnectedAfter: reconnectedAfter(delivery.request),
  }
  const reading = await source(request)
  if ('chunks' in reading && fitted.staysBytes(reading.columns)) {
    return checkResume(reading, delivery, true)
  }
  const objects = 'items' in reading ? reading : asObjects(reading)
  return pump(
    objects,
    { writer, delivery, serializer: fitted.serializerFor(reading.columns) },
    true,
  )
}

/** The row source of `items`, unless they are to be iterated. */
export function usableSource(items: Items, serializer: ItemSerializer): RowSource | undefined {
  const source = rowSourceOf(items)
  return serializer.needsObjects && !source?.isOnlyWay ? undefined : source
}

/** Encodes objects into chunks. */
async function pump(
  { items, close, ...facts }: Omit<ObjectReading, 'items'> & { items: Items },
  { serializer, writer, delivery }: List,
  fromDatabase: boolean,
): Promise<Reading> {
  const { format, signal, request } = delivery
  const wantsNoRows = delivery.maxRows === 0
  const onCleanupError = (error: unknown): void => {
    if (error !== signal.reason) {
      request.log.error({ err: error }, 'a stream failed while it was being stopped')
    }
  }
  if (wantsNoRows) await discard(items).catch(onCleanupError)

  const knowsColumns = fromDatabase && !serializer.needsObjects
  const columns = knowsColumns ? facts.columns : undefined
  const context = new RouteItems(serializer, { key: facts.key, fromDatabase, columns })
  const encoder = writer.items(context)
  const itemPump = new ItemPump(wantsNoRows ? [] : items, encoder, {
    signal,
    takesEvents: format.events === true,
    onCleanupError,
  })
  const chunks = { next: () => itemPump.next(), close: () => itemPump.close().then(close) }
  let reading: Reading
  try {
    await itemPump.ready()
    const shown = encoder.names() ?? context.names() ?? []
    reading = { ...facts, key: context.key, columns: columnsNamed(shown, facts.columns), chunks }
  } catch (error) {
    await chunks.close()
    throw error
  }
  if (wantsNoRows) return reading
  return checkResume(reading, delivery, fromDatabase || reading.key !== undefined)
}

function columnsNamed(names: readonly string[], typed: readonly Column[]): Column[] {
  return names.map((name) => typed.find((column) => column.name === name) ?? { name })
}

function checkResume(
  reading: Reading,
  { request, format }: Delivery,
  hasPositions: boolean,
): Reading {
  try {
    assertResumeHeeded(request, reading.resumed, hasPositions && format.events === true)
    return reading
  } catch (error) {
    void reading.chunks.close()
    throw error
  }
}
