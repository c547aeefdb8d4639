import type { SelectQueryBuilder, StringReference } from 'kysely'
import type { After, RowSource, SourceRequest } from '../../core/rows/row-source.js'
import { type RowStream, rowStream } from '../../core/rows/row-stream.js'
import { KeyTrace, type SourceKeys } from '../../core/rows/source-keys.js'
import { lazy } from '../../core/waiting/lazy.js'
import { checkQueryOptions, KEYSET_RULES } from './check-options.js'
import { QueryChannel } from './query-channel.js'
import type { AnyQuery } from './query-nodes.js'

/**
 * The options of {@link keyset}.
 *
 * @example
 * ```ts
 * const options: KeysetOptions<'created_at' | 'id'> = {
 *   orderBy: ['created_at desc', 'id'],
 *   limit: 10_000,
 * }
 * ```
 */
export interface KeysetOptions<Column extends string = string> {
  /** Such as `['created_at desc', 'id']`. Together the columns should be unique in the result. */
  orderBy: readonly `${Column}${'' | ' asc' | ' desc'}${'' | ' nulls first' | ' nulls last'}`[]
  /** Usually `request.after`. */
  after?: After | undefined
  /** Aborting it cancels the running statement. Pass `reply.signal` if you iterate the rows. */
  signal?: AbortSignal | undefined
  /** The most rows to read, in this order. */
  limit?: number | undefined
  /** Rows per page. By default pages are sized by bytes and by the reader's pace. */
  pageSize?: number | undefined
  /** Read in one statement, so that all rows come from one snapshot. This holds a connection. */
  snapshot?: boolean | undefined
}

/** The code that reads rows is loaded when the first are asked for. */
const loadReader = lazy(() => import('./keyset-read.js'))

/**
 * Streams a Kysely query in pages, or in one statement if no index serves the order. Returned
 * untouched from a route, its rows go out as bytes, unless a Kysely plugin or the route's schema
 * must see them as objects. To change them, use `map()` or `mapBatches()`.
 *
 * @example
 * ```ts
 * app.get('/orders', (request, reply) =>
 *   keyset(db.selectFrom('orders').selectAll(), {
 *     orderBy: ['id'],
 *     after: request.after,
 *     signal: reply.signal,
 *   }),
 * )
 * ```
 *
 * @example
 * ```ts
 * for await (const order of keyset(db.selectFrom('orders').selectAll(), { orderBy: ['id'] })) {
 *   console.log(order.id)
 * }
 * ```
 */
export function keyset<DB, TB extends keyof DB, O>(
  query: SelectQueryBuilder<DB, TB, O>,
  options: KeysetOptions<StringReference<DB, TB> | (keyof O & string)>,
): RowStream<O> {
  const checked = checkQueryOptions(options, KEYSET_RULES, 'keyset()', 'orderBy')
  const { signal, limit } = checked
  const channel = new QueryChannel(query as unknown as AnyQuery)

  // A first request has no position yet, but the option shows which query would get one.
  const takesPosition = 'after' in options
  const withSignal = (asked: SourceRequest): SourceRequest => {
    if (signal === undefined || signal === asked.signal) return asked
    return { ...asked, signal: AbortSignal.any([signal, asked.signal]) }
  }

  const untouched: RowSource = async (asked) => {
    const { openKeyset } = await loadReader()
    return openKeyset(channel, checked, withSignal(asked))
  }
  untouched.hasFixedZone = !channel.isOwn
  async function* batches(keys: SourceKeys | undefined): AsyncGenerator<unknown[]> {
    const { keysetObjects } = await loadReader()
    yield* keysetObjects(channel, checked, keys)
  }
  return rowStream({
    untouched,
    batches: () => batches(takesPosition ? KeyTrace.join(limit) : undefined),
    async open(asked, needs) {
      const { openKeysetObjects } = await loadReader()
      return openKeysetObjects(channel, checked, withSignal(asked), { ...needs, takesPosition })
    },
    signal,
  })
}
