import type { ColumnType } from '../catalog/column-types.js'
import type { Parameters } from './parameters.js'
import type { Source } from './source.js'

/** A piece of SQL that has a value. */
export interface Expression {
  sql: string
  type: ColumnType
  nullable: boolean
}

export interface OutputColumn extends Expression {
  name: string
  /** If it shows a column of the source: that column's name in SQL. */
  sqlName?: string
}

export interface OrderTerm extends Expression {
  descending: boolean
  nullsFirst: boolean
}

/**
 * A compiled query: which rows are wanted, as the parts of a SELECT. It says nothing of how they
 * are read.
 */
export interface Selection {
  source: Source
  columns: readonly OutputColumn[]
  where: readonly string[]
  /** Of the source and of `where`. */
  parameters: Parameters
  order: readonly OrderTerm[]
  /**
   * Whether no two rows tie in the order: known from the catalog, taken on someone's word and
   * checked, or not at all.
   */
  unique: 'proven' | 'claimed' | false
  limit?: number
  offset?: number
  /**
   * Set if a value such as `now` has been worked out, so that another request cannot use this
   * selection.
   */
  fleeting?: boolean
  /**
   * Names the parts that a caller wrote, for an error of the database that points at none of them.
   */
  blame?: string
}

/** The `from` and `where` of a selection, with `more` conditions. */
export function fromClause({ source, where }: Selection, ...more: string[]): string {
  const conditions = [...where, ...more]
  return `from ${source.from}${conditions.length > 0 ? ` where ${conditions.join(' and ')}` : ''}`
}

export function orderClause(order: readonly OrderTerm[]): string {
  return order.length > 0 ? ` order by ${order.map(orderItem).join(', ')}` : ''
}

function orderItem({ sql, descending, nullsFirst, nullable }: OrderTerm): string {
  const directed = descending ? `${sql} desc` : sql
  // Where there can be no NULL, its default place is the one that an ordinary index serves.
  if (!nullable || nullsFirst === descending) return directed
  return `${directed} nulls ${nullsFirst ? 'first' : 'last'}`
}

/**
 * The text of any value, from its type's own output function; a cast to `text` may trim or add to
 * that.
 */
export function textOf(sql: string): string {
  return `case when ${sql} is distinct from null then concat(${sql}) end`
}
