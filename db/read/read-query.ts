import type { Link } from '../connection/link.js'
import { readBytes } from './read-selection.js'
import { type Rows, sourcedRows } from '../../core/rows/row-source.js'
import type { Selection } from '../sql/selection.js'
import type { Scope } from '../connection/scope.js'
import type { QueryPairs } from '../query/parse-query.js'
import type { Relation } from '../query/relation.js'
import { selectFrom } from '../query/select-from.js'

/** All that a request says about which rows it wants. */
export interface Query extends Pick<Selection, 'after' | 'snapshot' | 'count'> {
  pairs: QueryPairs
  /** Equal only for requests that name the same relation with the same parameters. */
  id?: string
}

/** The rows that `query` selects from a relation. They all come from one database. */
export function readQuery(
  scope: Scope,
  find: (link: Link, signal: AbortSignal) => Promise<Relation>,
  query: Query,
): Rows {
  const { pairs, after, snapshot, count } = query
  const id = after || snapshot || count ? undefined : query.id
  return sourcedRows((request) =>
    scope.read((link) =>
      readBytes(
        link,
        async () => ({
          after,
          snapshot,
          count,
          ...(await selectFrom(link, await find(link, request.signal), pairs, request.signal)),
        }),
        request,
        id,
      ),
    ),
  )
}
