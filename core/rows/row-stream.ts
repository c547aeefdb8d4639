// The generator that `keyset()` gives, and those that `map()` and `mapBatches()` make of it. A
// mapped one stands for a row source too, so that its items go out a batch at a time, with their
// key and the types of their columns.

import { atLeast, checkOptions } from '../options.js'
import { BatchSample, type Described } from './passed-through.js'
import {
  type ObjectReading,
  rowGenerator,
  type RowSource,
  rowSourceOf,
  type SourceRequest,
} from './row-source.js'
import { type Batches, eachBatch, eachRow, type Transform } from './transforms.js'

/**
 * The rows of `keyset()`: an async generator that can be transformed without losing its key, the
 * types of its columns or much of its speed.
 *
 * @example
 * ```ts
 * function paidOrders(): RowStream<{ id: string; total: string }> {
 *   const query = db.selectFrom('orders').select(['id', 'total']).where('status', '=', 'paid')
 *   return keyset(query, { orderBy: ['id'] })
 * }
 * ```
 */
export interface RowStream<Row> extends AsyncGenerator<Row, void, undefined> {
  /**
   * Makes one item of each row. `transform` must not be async.
   *
   * @example
   * ```ts
   * keyset(query, { orderBy: ['id'] }).map((order) => ({ ...order, large: +order.total > 100 }))
   * ```
   */
  map<Item>(
    transform: (row: Row) => Item & NoInfer<NotAsync<Item> | NoPromise<Item>>,
  ): RowStream<Item>
  /**
   * Makes any number of items of each batch of rows, and keeps the batches in order. `signal` aborts
   * when another call fails, or when the items are no longer wanted.
   *
   * @example
   * ```ts
   * keyset(query, { orderBy: ['id'] }).mapBatches(withTracking, { size: 500, concurrency: 4 })
   * ```
   */
  mapBatches<Item>(
    transform: (rows: Row[], signal: AbortSignal) => readonly Item[] | Promise<readonly Item[]>,
    options?: BatchOptions,
  ): RowStream<Item>
}

type NotAsync<Item> = [Extract<Item, PromiseLike<unknown>>] extends [never]
  ? unknown
  : 'map() cannot await: use mapBatches()'

/** Lets an object pass whose type is generic, for which `NotAsync` stays undecided. */
type NoPromise<Item> = Item & object & { then?: undefined }

interface BatchOptions {
  /** The rows in a batch. Default: 500. */
  size?: number | undefined
  /** The calls that may be under way at once. Default: 1. */
  concurrency?: number | undefined
}

const BATCH_RULES = { size: atLeast(1), concurrency: atLeast(1) }

/** The three ways to read a query. */
export interface RowOrigin {
  /** For rows that go out as they are. */
  untouched: RowSource
  /** For whoever iterates. The rows are those of `execute()`. */
  batches(): Batches
  /** The same rows, for a transform whose items go out. */
  open(request: SourceRequest, needs: TransformNeeds): Promise<ObjectReading>
  signal: AbortSignal | undefined
}

export interface TransformNeeds {
  /** Whether each row becomes one item, so that a count of rows is one of items. */
  isOneToOne: boolean
  /** Whether to ignore the position to go on from. */
  fromStart: boolean
}

interface Mapping {
  transforms: readonly Transform[]
  isOneToOne: boolean
}

export function rowStream<Row>(origin: RowOrigin, mapping?: Mapping): RowStream<Row> {
  const { signal } = origin
  const source = mapping ? mappedSource(origin, mapping) : origin.untouched
  const transforms = mapping?.transforms ?? []
  const batches = (): Batches =>
    transforms.reduce((rows, transform) => transform(rows, signal), origin.batches())
  const generator = rowGenerator(source, batches as () => AsyncIterable<Row[]>, signal)

  function then<Item>(given: unknown, next: Transform, isOneToOne: boolean): RowStream<Item> {
    const method = isOneToOne ? 'map()' : 'mapBatches()'
    if (typeof given !== 'function') throw new TypeError(`${method} takes a function.`)
    if (!rowSourceOf(generator)) throw new TypeError(`Call ${method} before the first row is read.`)
    return rowStream(origin, {
      transforms: [...transforms, next],
      isOneToOne: isOneToOne && (mapping?.isOneToOne ?? true),
    })
  }
  const methods: Pick<RowStream<Row>, 'map' | 'mapBatches'> = {
    map: (transform) => then(transform, eachRow(transform), true),
    mapBatches(transform, options = {}) {
      const { size = 500, concurrency = 1 } = checkOptions(options, BATCH_RULES, 'mapBatches()')
      return then(transform, eachBatch(transform, size, concurrency), false)
    },
  }
  return Object.assign(generator, methods)
}

function mappedSource(origin: RowOrigin, mapping: Mapping): RowSource {
  const source: RowSource = async (request) => {
    const reading = await openMapped(origin, mapping, request, false)
    const isCallersPosition = request.isResumed && reading.resumed
    if (reading.hasItems || !isCallersPosition || request.maxRows === 0) return reading
    // Past the last row, only the first items show what the key is called, or that it is hidden.
    // An empty answer to a hidden key would tell its greatest value.
    const start = await openMapped(origin, mapping, request, true)
    await start.close()
    return start.hasItems ? { ...reading, key: start.key, columns: start.columns } : reading
  }
  // A schema gets the items as a handler would yield them, so it never needs them iterated.
  source.isOnlyWay = true
  source.hasFixedZone = true
  return source
}

/** Resolves when the first items are in. */
async function openMapped(
  origin: RowOrigin,
  { transforms, isOneToOne }: Mapping,
  request: SourceRequest,
  fromStart: boolean,
): Promise<ObjectReading & { hasItems: boolean }> {
  const { batches: rows, ...facts } = await origin.open(request, { isOneToOne, fromStart })
  const closing = new AbortController()
  const signal = AbortSignal.any([closing.signal, request.signal, origin.signal ?? []].flat())
  const samples = transforms.map(() => new BatchSample())
  const items = transforms.reduce(
    (given, transform, nth) => transform(given, signal, samples[nth]),
    rows,
  )
  const iterator = items[Symbol.asyncIterator]()
  let first: readonly unknown[] = []
  while (first.length === 0 && request.maxRows !== 0) {
    const { done, value } = await iterator.next()
    if (done) break
    first = value
  }
  const hasItems = first.length > 0
  const { columns, key } = samples.reduce<Described>(
    (known, sample) => sample.describe(known),
    facts,
  )
  async function* batches(): Batches {
    if (!hasItems) return
    yield first
    yield* { [Symbol.asyncIterator]: () => iterator }
  }
  return {
    ...facts,
    columns,
    key: hasItems ? key : facts.key,
    areItems: true,
    hasItems,
    batches: batches(),
    async close() {
      closing.abort()
      await iterator.return?.()
    },
  }
}
