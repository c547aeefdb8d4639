// The exported `serialize()`: that of src/formats/ with a schema and a span, as a Node stream.

import type { Readable } from 'node:stream'
import { RowstreamError } from '../core/errors.js'
import { aSignal, checkOptions, oneOf, type Rules } from '../core/options.js'
import type { Format } from './formats/format.js'
import { FORMAT_NAMES, type FormatName, formatNamed } from './formats/index.js'
import { BodyStream } from './formats/serialize/body-stream.js'
import { type ItemSchema, NO_SCHEMA } from './formats/serialize/item-schema.js'
import { isItemStream } from './formats/serialize/items.js'
import type { Caller } from './formats/serialize/options.js'
import { type Body, serialize as serializeBody } from './formats/serialize/serialize.js'
import { checkColumns, type StatedColumns } from './formats/serialize/stated-columns.js'
import type { StreamSpan } from './plugin/features.js'
import { aSchema } from './plugin/options.js'
import type { Unless, WrongColumns, WrongItem } from './schema/mistake-types.js'
import type { ItemOf } from './schema/schema-types.js'
import { tracing } from './tracing/index.js'

/**
 * The options of {@link serialize}.
 *
 * @example
 * ```ts
 * const options: SerializeOptions = { format: 'csv', csv: 'raw', columns: { id: { title: 'No.' } } }
 * ```
 */
export interface SerializeOptions {
  /** Default: `json`. */
  format?: FormatName | undefined
  /** Aborting it destroys the stream, and cancels a running statement. */
  signal?: AbortSignal | undefined
  /** The schema of an item: JSON Schema, TypeBox or Zod. Fields that it does not list are hidden. */
  item?: object | undefined
  /** Titles and types for some of the items' fields. */
  columns?: StatedColumns | undefined
  /** As `_csv`: `raw` turns the guard against formulas off, and `excel` adds a byte order mark. */
  csv?: 'raw' | 'excel' | undefined
  /** As `_numbers`: `money` and a `numeric` with no declared scale as text, or as numbers. */
  numbers?: 'exact' | 'native' | undefined
}

interface CheckedOptions<Item, Schema, Columns> extends Omit<SerializeOptions, 'item' | 'columns'> {
  /** The schema of an item: JSON Schema, TypeBox or Zod. Fields that it does not list are hidden. */
  item?: Unless<WrongItem<Item, ItemOf<Schema>>, Schema> | undefined
  /** Titles and types for some of the items' fields. */
  columns?: Unless<WrongColumns<Columns, Item, keyof ItemOf<Schema>>, Columns> | undefined
}

const RULES: Rules<SerializeOptions> = {
  format: oneOf(...FORMAT_NAMES),
  signal: aSignal,
  item: aSchema,
  columns: checkColumns,
  csv: oneOf('raw', 'excel'),
  numbers: oneOf('exact', 'native'),
}

/** There is no request, so nobody asks for anything. */
const NO_CALLER: Caller = {
  isResumed: false,
  rowsSoFar: undefined,
  limit: undefined,
  count: () => undefined,
  wanted() {
    throw new RowstreamError(
      'BAD_KEYSET',
      "expose() reads a request's URL, so it cannot be serialized. Use keyset().",
    )
  },
  checkResumed() {},
  warn() {},
  onCleanupError() {},
}

/**
 * Gives the bytes that a download of `items` would have, as a Node stream. It reads items only as
 * fast as it is read, and closes them when it is destroyed.
 *
 * @example
 * ```ts
 * const orders = keyset(db.selectFrom('orders').selectAll(), { orderBy: ['id'] })
 * await pipeline(serialize(orders, { format: 'parquet' }), createWriteStream('orders.parquet'))
 * ```
 */
export function serialize<
  const Item,
  const Schema extends object | undefined = undefined,
  const Columns extends StatedColumns | undefined = undefined,
>(
  items: AsyncIterable<Item> | Iterable<Item>,
  options?: CheckedOptions<Item, Schema, Columns>,
): Readable
export function serialize(
  items: AsyncIterable<unknown> | Iterable<unknown>,
  options: SerializeOptions = {},
): Readable {
  if (!isItemStream(items) && !(typeof items === 'object' && Symbol.iterator in Object(items))) {
    throw new TypeError('serialize() takes an iterable or an async iterable of items.')
  }
  const checked = checkOptions(options, RULES, 'serialize()')
  const { format: name = 'json', signal, item, columns, csv, numbers } = checked
  const spelling = { guard: csv !== 'raw', bom: csv === 'excel', omitNulls: false, numbers }
  const format = formatNamed(name) as Format

  const open = async (stop: AbortSignal): Promise<Body> => {
    const schema = await schemaOf(item)
    const settings = { format, columns, signal: stop, caller: NO_CALLER, ...spelling }
    const body = serializeBody(items, schema, settings)
    const span = await tracing()
    return span ? traced(body, span, stream, name) : body
  }
  const stream: BodyStream = new BodyStream(items, open, signal)
  return stream
}

async function schemaOf(item: object | undefined): Promise<ItemSchema> {
  if (!item) return NO_SCHEMA
  const { serializerOf } = await import('./schema/item-serializer.js')
  return (await import('./schema/fitted-rows.js')).schemaOf(serializerOf(item, {}))
}

function traced(body: Body, span: StreamSpan, stream: BodyStream, format: string): Body {
  const end = (): void => {
    const { rows, bytes, errored, readableEnded } = stream
    const failure = errored instanceof RowstreamError ? errored.code : 'INTERNAL'
    const isLeft = !errored || errored.name === 'AbortError'
    const unfinished = isLeft ? 'CLIENT_LEFT' : failure
    span.end({ format, rows, bytes, outcome: readableEnded ? 'complete' : unfinished }, !isLeft)
  }
  if (stream.closed) end()
  else stream.once('close', end)
  const next = body.next.bind(body)
  return Object.assign(body, { next: () => span.run(next) })
}
