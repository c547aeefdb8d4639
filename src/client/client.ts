import { eachItem } from '../../core/rows/each-item.js'
import { checked, checkedRead } from './check-options.js'
import { type EventOptions, EventStream } from './event-stream.js'
import { type LiveOptions, readLive } from './live.js'
import { type ManyBatch, type ManyOptions, readMany } from './many.js'
import { readBatches, type RowOptions } from './rows.js'
import type { ClientOptions } from './transport.js'
import {
  type NamedRows,
  readWatch,
  readWatches,
  type WatchAllOptions,
  type WatchOptions,
} from './watch.js'

type Row = Record<string, unknown>

/**
 * What `createClient()` returns. Leaving a loop over any of its streams cancels the request.
 *
 * @example
 * ```ts
 * async function firstOrder(client: Client) {
 *   for await (const order of client.rows('/tables/orders')) return order
 * }
 * ```
 */
export interface Client {
  /**
   * Yields each row once, and resumes if the connection breaks. It throws a `StreamError` if the
   * stream cannot be read to its end.
   *
   * @example
   * ```ts
   * const query = { status: 'eq.paid' }
   * for await (const order of client.rows<{ total: number }>('/tables/orders', { query })) {
   *   console.log(order.total)
   * }
   * ```
   * @example
   * ```ts
   * const found = client.rows('/search', { method: 'POST', json: { text: 'oak' } })
   * const sales = client.rows('/sales', { path: 'rows', onEnvelope: ({ totals }) => console.log(totals) })
   * ```
   */
  rows<T = Row>(path: string | URL, options?: RowOptions): AsyncIterableIterator<T>
  /**
   * Like `rows()`, but yields arrays, each with the rows that have arrived since the last one.
   *
   * @example
   * ```ts
   * let count = 0
   * for await (const orders of client.batches('/tables/orders')) count += orders.length
   * ```
   */
  batches<T = Row>(path: string | URL, options?: RowOptions): AsyncIterableIterator<T[]>
  /**
   * Reads several streams concurrently, and yields each batch with the index of its path. The
   * first failure cancels the other streams.
   *
   * @example
   * ```ts
   * for await (const { index, rows } of client.many(['/tables/orders', '/tables/customers'])) {
   *   console.log(index, rows.length)
   * }
   * ```
   */
  many<T = Row>(
    paths: readonly (string | URL)[],
    options?: ManyOptions,
  ): AsyncIterableIterator<ManyBatch<T>>
  /**
   * Yields the current rows of a `/live` route, and then each insert and update. It runs until
   * you leave the loop or abort the signal.
   *
   * @example
   * ```ts
   * for await (const view of client.live('/live/page_views', { from: 'now' })) console.log(view)
   * ```
   */
  live<T = Row>(path: string | URL, options?: LiveOptions): AsyncIterableIterator<T>
  /**
   * Yields the whole result of a query, and yields it again whenever it changes. It runs until
   * you leave the loop or abort the signal.
   *
   * @example
   * ```ts
   * for await (const rows of client.watch('/tables/orders?select=status,count()')) {
   *   console.table(rows)
   * }
   * ```
   */
  watch<T = Row>(path: string | URL, options?: WatchOptions): AsyncIterableIterator<T[]>
  /**
   * Watches several queries over one connection, and yields each result with the name of its path.
   * If one fails, `onStatus` gets its error and the others go on. Without `onStatus`, it throws.
   *
   * @example
   * ```ts
   * const paths = { orders: '/tables/orders?select=count()', best: '/reports/best-sellers' }
   * for await (const { name, rows } of client.watchAll(paths)) console.log(name, rows)
   * ```
   */
  watchAll<T = Row>(
    paths: Readonly<Record<string, string>>,
    options?: WatchAllOptions,
  ): AsyncIterableIterator<NamedRows<T>>
  /**
   * Connects to any stream of server-sent events, and reconnects with `Last-Event-ID`.
   *
   * @example
   * ```ts
   * const job = client.events<{ progress: { percent: number } }>('/job')
   * job.on('progress', ({ percent }) => console.log(percent))
   * await job.done
   * ```
   */
  events<Events = Record<string, unknown>>(
    path: string | URL,
    options?: EventOptions,
  ): EventStream<Events>
}

/**
 * Creates a client that reads streams row by row, and resumes them if the connection breaks.
 *
 * @example
 * ```ts
 * const client = createClient({ baseUrl: 'http://127.0.0.1:3000' })
 * for await (const order of client.rows('/tables/orders')) console.log(order)
 * ```
 */
export function createClient(given?: ClientOptions): Client {
  const client = checked(given)
  return {
    rows: (path, options) =>
      eachItem(readBatches(client, path, checkedRead(options)), options?.signal),
    batches: (path, options) => readBatches(client, path, checkedRead(options)),
    many: (paths, options) => readMany(client, paths, checkedRead(options)),
    live: (path, options) => eachItem(readLive(client, path, checked(options)), options?.signal),
    watch: (path, options) => readWatch(client, path, checked(options)),
    watchAll: (paths, options) => readWatches(client, paths, checked(options)),
    events: (path, options) => new EventStream(client, path, checked(options)),
  }
}
