import { eachItem } from '../../core/rows/each-item.js'
import { checked } from './check-options.js'
import { type EventOptions, EventStream } from './event-stream.js'
import { type LiveOptions, readLive } from './live.js'
import { type ManyBatch, type ManyOptions, readMany } from './many.js'
import { readBatches, type RowOptions } from './rows.js'
import type { ClientOptions } from './transport.js'
import { readWatch, type WatchOptions } from './watch.js'

type Row = Record<string, unknown>

/** Leaving a loop over any of its streams cancels the request. */
export interface Client {
  /** Each row once, to the end, through failures. It throws if it cannot do that. */
  rows<T = Row>(path: string | URL, options?: RowOptions): AsyncIterableIterator<T>
  /** The same, as many rows at a time as have arrived. */
  batches<T = Row>(path: string | URL, options?: RowOptions): AsyncIterableIterator<T[]>
  /** Batches of several streams, as they come. The first failure cancels the rest. */
  many<T = Row>(
    paths: readonly (string | URL)[],
    options?: ManyOptions,
  ): AsyncIterableIterator<ManyBatch<T>>
  /**
   * The rows of a `/live` route: the current ones, then each insert and update. It never ends by
   * itself.
   */
  live<T = Row>(path: string | URL, options?: LiveOptions): AsyncIterableIterator<T>
  /**
   * The whole result of a table or report, and again whenever it changes. It never ends by itself.
   */
  watch<T = Row>(path: string | URL, options?: WatchOptions): AsyncIterableIterator<T[]>
  /** Connects to any stream of server-sent events. */
  events<Events = Record<string, unknown>>(
    path: string | URL,
    options?: EventOptions,
  ): EventStream<Events>
}

export function createClient(given?: ClientOptions): Client {
  const client = checked(given)
  return {
    rows: (path, options) => eachItem(readBatches(client, path, checked(options)), options?.signal),
    batches: (path, options) => readBatches(client, path, checked(options)),
    many: (paths, options) => readMany(client, paths, checked(options)),
    live: (path, options) => eachItem(readLive(client, path, checked(options)), options?.signal),
    watch: (path, options) => readWatch(client, path, checked(options)),
    events: (path, options) => new EventStream(client, path, checked(options)),
  }
}
