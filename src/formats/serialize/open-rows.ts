import { asObjects } from '../../../core/rows/as-objects.js'
import type { Column } from '../../../core/rows/row-layout.js'
import {
  type ObjectReading,
  type Reading,
  type RowSource,
  rowSourceOf,
} from '../../../core/rows/row-source.js'
import { hiddenKey } from '../../../core/rows/source-keys.js'
import type { Writer } from '../format.js'
import { SchemaContext } from './item-context.js'
import { ItemPositions, ITEMS_BEFORE_OFFER } from './item-positions.js'
import { ItemPump } from './item-pump.js'
import { type ItemSchema, jsonLinesFor } from './item-schema.js'
import { discard, type Items } from './items.js'
import type { SerializeOptions } from './options.js'
import { statedColumn, statesTypes } from './stated-columns.js'

/** Objects to encode: a handler's own items, or the rows of a query. */
interface Objects extends Omit<ObjectReading, 'batches'> {
  /** Or arrays of them, if they are `inBatches`. */
  items: Items
  inBatches: boolean
  fromDatabase: boolean
}

/**
 * Starts reading `items` by the fastest way that suits them, and resolves when the first are in.
 *
 * - A handler's own items are encoded one by one, as are rows for a schema that needs objects.
 * - A row source gives bytes, which pass as they are if the schema allows.
 * - If it does not, the bytes are parsed back into objects, and those are encoded.
 * - A source gives objects itself if it is mapped, or if Kysely plugins must see each row.
 */
export async function openRows(
  items: Items,
  schema: ItemSchema,
  writer: Writer,
  options: SerializeOptions,
): Promise<Reading> {
  const { caller, key } = options
  const source = usableSource(items, schema)
  if (!source) {
    const fromDatabase = rowSourceOf(items) !== undefined
    // Nothing says which of a query's columns the schema leaves as they are.
    if (caller.isResumed && fromDatabase && !key) throw hiddenKey()
    const facts = { columns: [], key, keys: undefined, close: async () => {} }
    return encodeObjects(
      { items, inBatches: false, fromDatabase, ...facts },
      schema,
      writer,
      options,
    )
  }

  // A stated type is given to values, so rows must become objects for it.
  const isRetyped = options.format.binary === true && statesTypes(options.columns)
  const fitted = schema.fit(isRetyped ? jsonLinesFor(writer.layout) : writer.layout)
  // For `keyset()`, this goes on in db/kysely/keyset.ts.
  const reading = await source({
    layout: fitted.layout,
    objectLayout: fitted.objectLayout,
    fields: fitted.fields,
    shownFields: schema.fields,
    isResumed: caller.isResumed,
    rowsSoFar: caller.rowsSoFar,
    count: caller.count,
    async wanted(except) {
      const wanted = await caller.wanted(except)
      fitted.expose(wanted.selectsFields)
      return wanted
    },
    zone: options.zone,
    poll: options.poll,
    signal: options.signal,
    maxRows: options.maxRows,
    checkpoint: options.format.checkpoint,
  })
  if ('chunks' in reading && !isRetyped && fitted.staysBytes(reading.columns)) {
    return unlessPositionIgnored(reading, true, options)
  }
  const { batches, areItems, ...facts } = 'batches' in reading ? reading : asObjects(reading)
  const objects = { items: batches, inBatches: true, fromDatabase: true, ...facts }
  if (!areItems) return encodeObjects(objects, fitted.schemaFor(reading.columns), writer, options)

  objects.key = key ?? facts.key
  if (caller.isResumed && facts.resumed && !objects.key) {
    await facts.close()
    throw hiddenKey()
  }
  return encodeObjects(objects, schema, writer, options)
}

/** The row source of `items`, unless they are to be iterated. */
export function usableSource(items: Items, schema: ItemSchema): RowSource | undefined {
  const source = rowSourceOf(items)
  return schema.needsObjects && !source?.isOnlyWay ? undefined : source
}

async function encodeObjects(
  { items, inBatches, keys, close, fromDatabase, ...facts }: Objects,
  schema: ItemSchema,
  writer: Writer,
  options: SerializeOptions,
): Promise<Reading> {
  const { format, signal, caller } = options
  const wantsNoRows = options.maxRows === 0
  const onCleanupError = (error: unknown): void => {
    if (error !== signal.reason) caller.onCleanupError(error)
  }
  if (wantsNoRows) await discard(items).catch(onCleanupError)

  // An envelope's first list has used the trace up.
  const trace = keys || options.trace?.isClosed ? undefined : options.trace
  const sources = keys ? [keys] : (trace?.sources ?? [])
  const origin = { key: facts.key, limit: facts.limit, sources, fromDatabase }
  const positions = new ItemPositions(schema, origin, caller)
  const knowsColumns = facts.columns.length > 0 && !schema.needsObjects
  const columns = knowsColumns ? facts.columns : undefined
  const context = new SchemaContext(schema, positions, columns, options)
  const encoder = writer.items(context)
  const start = (): ItemPump =>
    new ItemPump(wantsNoRows ? [] : items, encoder, {
      signal,
      inBatches,
      takesEvents: format.events === true,
      firstItems: facts.key ? ITEMS_BEFORE_OFFER : 1,
      // A handler may pause on purpose, and a query pauses only between its pages.
      awaitsFirstItems: fromDatabase,
      onCleanupError,
    })
  const pump = trace ? trace.run(start) : start()
  const chunks = { next: () => pump.next(), close: () => pump.close().then(close) }
  let reading: Reading
  try {
    await pump.ready()
    // Without a first item, the stated columns are all that is known.
    const names = encoder.names() ?? context.names() ?? Object.keys(options.columns ?? {})
    const columnOf = (name: string): Column =>
      statedColumn(name, options.columns) ??
      facts.columns.find((column) => column.name === name) ?? { name }
    reading = { ...facts, key: positions.offer(), columns: names.map(columnOf), chunks }
  } catch (error) {
    await chunks.close()
    throw error
  } finally {
    trace?.close()
  }
  if (wantsNoRows) return reading
  return unlessPositionIgnored(reading, fromDatabase || facts.key !== undefined, options)
}

function unlessPositionIgnored(
  reading: Reading,
  hasPositions: boolean,
  { caller, format }: SerializeOptions,
): Reading {
  try {
    caller.checkResumed(reading.resumed, hasPositions && format.events === true)
    return reading
  } catch (error) {
    void reading.chunks.close()
    throw error
  }
}
