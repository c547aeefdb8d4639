import type { SelectQueryBuilder, StringReference } from 'kysely'
import { rowGenerator, type RowSource } from '../../core/rows/row-source.js'
import { lazy } from '../../core/waiting/lazy.js'
import { badKeyset, checkQueryOptions, EXPOSE_RULES } from './check-options.js'
import { QueryChannel } from './query-channel.js'
import type { AnyQuery } from './query-nodes.js'

/**
 * The options of {@link expose}.
 *
 * @example
 * ```ts
 * // `?tenant=…` is for the handler to read, and is not taken for a filter.
 * const options: ExposeOptions<'id'> = { key: ['id'], ignore: ['tenant'] }
 * ```
 */
export interface ExposeOptions<Column extends string = string> {
  /**
   * Columns that are unique together in the query's rows. They end every order, and make up a
   * position.
   */
  key: readonly Column[]
  /**
   * Query parameters that are the application's own, beside those in the route's `querystring`
   * schema.
   */
  ignore?: readonly string[] | undefined
}

/** The code that reads rows is loaded when the first are asked for. */
const loadReader = lazy(() => import('./expose-read.js'))

/**
 * Lets callers select, filter, order, count and resume a query's rows by their URL. Return it from
 * a route. A caller can only narrow the query, and never reaches a column that it does not select.
 *
 * @example
 * ```ts
 * // GET /orders?select=id,total&total=gt.100&order=total.desc
 * app.get('/orders', () =>
 *   expose(db.selectFrom('orders').select(['id', 'status', 'total']), { key: ['id'] }),
 * )
 * ```
 */
export function expose<DB, TB extends keyof DB, O>(
  query: SelectQueryBuilder<DB, TB, O>,
  given: ExposeOptions<StringReference<DB, TB> | (keyof O & string)>,
): AsyncGenerator<O, void, undefined> {
  const { key, ignore = [] } = checkQueryOptions(given, EXPOSE_RULES, 'expose()', 'key')
  if (key.length === 0) throw badKeyset('expose() needs at least one column in key.')
  const channel = new QueryChannel(query as unknown as AnyQuery)

  const source: RowSource = async (request) => {
    const { openExposed } = await loadReader()
    return openExposed(channel, key, await request.wanted(ignore), request)
  }
  source.isOnlyWay = true
  source.hasFixedZone = !channel.isOwn
  source.ignored = ignore
  source.watchTerms = async () => (await loadReader()).kyselyWatchTerms(channel, [key, ignore])
  return rowGenerator(source, refuseIteration)
}

function refuseIteration(): never {
  throw badKeyset(
    "expose() reads the request's URL, so it can only be returned from a route.",
    'To change rows, iterate keyset().',
  )
}
