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
import { hiddenKey, type KeyTrace, type SourceKeys } from '../../../core/rows/source-keys.js'
import type { Writer } from '../../formats/format.js'
import type { Choice } from '../request/negotiate.js'
import { asksToResume, assertResumeHeeded, reconnectedAfter } from '../request/resume.js'
import { routesParameters, selectsFields, wantedRows } from '../request/wanted-rows.js'
import { FittedRows } from '../../schema/fitted-rows.js'
import type { ItemSerializer } from '../../schema/item-serializer.js'
import { ItemPositions, ITEMS_BEFORE_OFFER } from './item-positions.js'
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
  /** With a `key`: finds the sources whose rows a handler's items are made of. */
  trace?: KeyTrace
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
  const isResumed = asksToResume(delivery.request, true)
  if (!source) {
    // Nothing says which of a query's columns the schema leaves as they are.
    if (isResumed && rowSourceOf(items) && !delivery.key) throw hiddenKey()
    const objects = { columns: [], items, key: delivery.key, close: async () => {} }
    return pump(objects, list, rowSourceOf(items) !== undefined)
  }

  const fitted = new FittedRows(serializer, writer.layout)
  const request: SourceRequest = {
    layout: fitted.layout,
    objectLayout: fitted.objectLayout,
    shownFields: serializer.fields,
    isResumed,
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

/** A source's objects, or a handler's own items. */
type Pumped = Omit<ObjectReading, 'items' | 'keys'> & { items: Items; keys?: SourceKeys }

/** Encodes objects into chunks. */
async function pump(
  { items, keys, close, ...facts }: Pumped,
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
  // An envelope's first list has used the trace up.
  const trace = keys || delivery.trace?.isClosed ? undefined : delivery.trace
  const sources = keys ? [keys] : (trace?.sources ?? [])
  const origin = { key: facts.key, limit: facts.limit, sources, fromDatabase }
  const positions = new ItemPositions(serializer, origin, request)
  const context = new RouteItems(serializer, positions, columns)
  const encoder = writer.items(context)
  const takesEvents = format.events === true
  const firstItems = facts.key ? ITEMS_BEFORE_OFFER : 1
  // A handler may pause on purpose, and a query pauses only between its pages.
  const options = {
    signal,
    takesEvents,
    firstItems,
    awaitsFirstItems: fromDatabase,
    onCleanupError,
  }
  const start = (): ItemPump => new ItemPump(wantsNoRows ? [] : items, encoder, options)
  const itemPump = trace ? trace.run(start) : start()
  const chunks = { next: () => itemPump.next(), close: () => itemPump.close().then(close) }
  let reading: Reading
  try {
    await itemPump.ready()
    const shown = encoder.names() ?? context.names() ?? []
    const key = positions.offer()
    reading = { ...facts, key, columns: columnsNamed(shown, facts.columns), chunks }
  } catch (error) {
    await chunks.close()
    throw error
  } finally {
    trace?.close()
  }
  if (wantsNoRows) return reading
  return checkResume(reading, delivery, fromDatabase || facts.key !== undefined)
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
