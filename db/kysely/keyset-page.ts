import type { SelectQueryBuilder, StringReference } from 'kysely'
import { lazy } from '../../core/waiting/lazy.js'
import { badKeyset, checkQueryOptions, KEYSET_PAGE_RULES } from './check-options.js'
import type { KeysetOptions } from './keyset.js'
import { QueryChannel } from './query-channel.js'
import type { AnyQuery } from './query-nodes.js'

/**
 * The options of {@link keysetPage}.
 *
 * @example
 * ```ts
 * const options: KeysetPageOptions<'created_at' | 'id'> = {
 *   orderBy: ['created_at desc', 'id desc'],
 *   size: 50,
 * }
 * ```
 */
export interface KeysetPageOptions<Column extends string = string> {
  /** Such as `['created_at desc', 'id']`. Together the columns must be unique in the result. */
  orderBy: KeysetOptions<Column>['orderBy']
  /** The most rows in the page. */
  size: number
  /** The `next` or `previous` of another page. Without one, or with `''`, this is the first. */
  cursor?: string | null | undefined
  /**
   * Encrypts the cursors, which otherwise show their row's values of `orderBy`. An order by a column
   * that is not in the rows needs it. At least 32 characters, and the same on every instance.
   */
  secret?: string | undefined
  /** Aborting it cancels the running statement in PostgreSQL. */
  signal?: AbortSignal | undefined
}

/**
 * What {@link keysetPage} gives.
 *
 * @example
 * ```ts
 * const page: KeysetPage<Order> = await (await fetch(`/orders?cursor=${cursor}`)).json()
 * ```
 */
export interface KeysetPage<Row> {
  rows: Row[]
  /** The cursor of the page after this one, or `undefined` at the end. It is safe in a URL. */
  next: string | undefined
  /** The cursor of the page before this one, or `undefined` at the start. */
  previous: string | undefined
}

/** The code that reads rows is loaded when the first are asked for. */
const loadReader = lazy(() => import('./pagination/read-page.js'))

/**
 * Reads one page of a Kysely query, with cursors for the pages on either side. A cursor that was
 * altered, or is from another order, is refused with an error whose `statusCode` is 400.
 *
 * @example
 * ```ts
 * app.get<{ Querystring: { cursor?: string } }>('/orders', (request) =>
 *   keysetPage(db.selectFrom('orders').selectAll(), {
 *     orderBy: ['created_at desc', 'id desc'],
 *     size: 50,
 *     cursor: request.query.cursor,
 *   }),
 * )
 * ```
 */
export async function keysetPage<DB, TB extends keyof DB, O>(
  query: SelectQueryBuilder<DB, TB, O>,
  options: KeysetPageOptions<StringReference<DB, TB> | (keyof O & string)>,
): Promise<KeysetPage<O>> {
  const checked = checkQueryOptions(options, KEYSET_PAGE_RULES, 'keysetPage()', 'orderBy')
  if (checked.orderBy.length === 0) {
    throw badKeyset('keysetPage() needs at least one column in orderBy.')
  }
  if (checked.size === undefined) throw badKeyset('keysetPage() needs a size, such as 50.')
  const channel = new QueryChannel(query as unknown as AnyQuery)
  const { readKeysetPage } = await loadReader()
  return (await readKeysetPage(channel, checked)) as KeysetPage<O>
}
