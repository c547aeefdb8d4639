import type { ColumnType } from '../catalog/column-types.js'
import type { Parameters } from './parameters.js'
import type { Statement } from '../wire/exchange.js'

export interface OutputColumn {
  name: string
  sql: string
  /** A cast that a URL asked for, by the name of its type. */
  cast?: { value: string; from: ColumnType; name: string }
}

export interface OrderTerm {
  sql: string
  descending: boolean
  nullsFirst: boolean
  nullable: boolean
}

export type CountMode = 'exact' | 'planned' | 'estimated'

export interface Total {
  rows: number
  exact: boolean
}

/** What to read. Its SQL names columns through a table alias, so no output name can capture one. */
export interface Selection {
  from: string
  where: readonly string[]
  /** Of `from` and `where`. */
  parameters: Parameters
  columns: readonly OutputColumn[]
  order: readonly OrderTerm[]
  /** Whether no two rows tie in the order: known from the catalog, taken on a caller's word and checked, or not at all. */
  unique: 'proven' | 'claimed' | false
  /** The row to continue after, or its key values. */
  after?: unknown
  limit?: number
  offset?: number
  /** Read in one statement, whatever the indexes. */
  snapshot?: boolean
  /** Rows per page, instead of sizing pages by bytes. */
  pageSize?: number
  /** Count the matching rows before the first is read. */
  count?: { mode: CountMode; onTotal(total: Total): void }
  /** A statement that had these columns when the selection was made. If it has others now, the selection is stale. */
  basis?: { sql: string; names: readonly string[] }
  /** Fails if what `unique` and the order's `nullable` rest on has changed. */
  keysCheck?: Statement
  /** Set for a table, where no SQL of a user's could freeze a value such as `'today'` into a plan that is kept. */
  plain?: boolean
  /** If set, each row's position starts with this text and holds the whole key, whatever the output shows. */
  positionPrefix?: string
  /** A lower bound in the order. Past a position it is left out, or PostgreSQL might start each page from it. */
  floor?: string
  /** Set when an index is known to serve the order. */
  indexed?: boolean
  /** Whether row-level security applies to a table. Of a view or a query, that is not known. */
  hidesRows?: boolean
  /** Set if a value such as `now` has been worked out, so that another request cannot use this selection. */
  fleeting?: boolean
  /** See `Blame`. */
  blame?: string
}

export function whereClause(conditions: readonly string[]): string {
  return conditions.length > 0 ? ` where ${conditions.join(' and ')}` : ''
}

export function orderClause(order: readonly OrderTerm[]): string {
  const terms = order.map(
    ({ sql, descending, nullsFirst, nullable }) =>
      // Where there can be no NULL, its default place is the one that an ordinary index serves.
      `${sql}${descending ? ' desc' : ''}${nullable && nullsFirst !== descending ? ` nulls ${nullsFirst ? 'first' : 'last'}` : ''}`,
  )
  return terms.length > 0 ? ` order by ${terms.join(', ')}` : ''
}
