import type { SelectQueryBuilder, StringReference } from 'kysely'
import { allColumns } from '../../core/query/tree.js'
import { rowGenerator, type RowSource } from '../../core/rows/row-source.js'
import { KeyTrace } from '../../core/rows/source-keys.js'
import { compileQuery } from '../sql/compile-query.js'
import { checkQueryOptions, KEYSET_RULES } from './check-options.js'
import { type CompileRead, kyselyObjects, openKyselyRows } from './kysely-read.js'
import { badKeyset, kyselySource } from './kysely-source.js'
import { QueryChannel } from './query-channel.js'
import type { AnyQuery } from './query-nodes.js'

/** A row to continue after, or the values of its key in the order's sequence. */
export type After = Readonly<Record<string, unknown>> | readonly unknown[]

export interface KeysetOptions<Column extends string = string> {
  /** Such as `['created_at desc', 'id']`. Together the columns should be unique in the result. */
  orderBy: readonly `${Column}${'' | ' asc' | ' desc'}${'' | ' nulls first' | ' nulls last'}`[]
  /** Usually `request.after`. */
  after?: After | undefined
  /** Usually `reply.signal`. Aborting it cancels the running statement in PostgreSQL. */
  signal?: AbortSignal | undefined
  /** The most rows to read, in this order. */
  limit?: number | undefined
  /** Rows per page. By default pages are sized by bytes and by the reader's pace. */
  pageSize?: number | undefined
  /** Read in one statement, so that all rows come from one snapshot. This holds a connection. */
  snapshot?: boolean | undefined
}

/**
 * Streams a Kysely query in pages, or in one statement if no index serves the order. Returned
 * untouched from a route, its rows go out as bytes, unless a Kysely plugin or the route's schema
 * must see them as objects.
 */
export function keyset<DB, TB extends keyof DB, O>(
  query: SelectQueryBuilder<DB, TB, O>,
  options: KeysetOptions<StringReference<DB, TB> | (keyof O & string)>,
): AsyncGenerator<O, void, undefined> {
  const checked = checkQueryOptions(options, KEYSET_RULES, 'keyset()', 'orderBy')
  const { orderBy, after, signal, limit, pageSize, snapshot } = checked
  const channel = new QueryChannel(query as unknown as AnyQuery)

  const compile: CompileRead = async (executor, compiling) => {
    if (orderBy.length === 0) throw badKeyset('keyset() needs at least one column in orderBy.')
    if (snapshot && !executor.stream) {
      throw badKeyset(
        'The snapshot option needs a database from createDb() or RowstreamDialect.',
        'Or read in a repeatable read transaction.',
      )
    }
    const { source, order, effect } = await kyselySource(executor, channel, orderBy, compiling)
    const tree = { select: [allColumns()], where: [], order, limit }
    const selection = await compileQuery(executor, source, () => tree, compiling)
    return { selection, options: { after, pageSize, snapshot }, effect }
  }

  /** For the plugin, if the route returns the generator untouched. */
  const bytes: RowSource = (request) => {
    const hasOwnSignal = signal !== undefined && signal !== request.signal
    const either = hasOwnSignal ? AbortSignal.any([signal, request.signal]) : request.signal
    return openKyselyRows(channel, compile, { ...request, signal: either })
  }
  bytes.hasFixedZone = !channel.isOwn
  /** For whoever iterates it. */
  const objects = (): AsyncIterable<O[]> => {
    // A first request has no position yet, but the option shows which query would get one.
    const keys = 'after' in options ? KeyTrace.join(limit) : undefined
    return kyselyObjects(channel, compile, signal, keys) as AsyncIterable<O[]>
  }
  return rowGenerator(bytes, objects, signal)
}
