import type { FieldPath } from '../../core/query/tree.js'
import type { ColumnType } from '../catalog/column-types.js'
import type { CallerInput } from '../connection/callers-mistake.js'
import type { Statement } from '../connection/statement.js'
import type { Parameters } from './parameters.js'
import type { Source } from './source.js'
import type { StoredClock } from './timestamp-zone.js'

/** A piece of SQL that has a value. */
export interface Expression {
  sql: string
  type: ColumnType
  nullable: boolean
  /** What an index has in its place. An order's term has it only if that sorts the same. */
  clock?: StoredClock
}

export interface OutputColumn extends Expression {
  name: string
  /** If it shows a column of the source: that column's name in SQL. */
  sqlName?: string
}

export interface OrderTerm extends Expression {
  descending: boolean
  nullsFirst: boolean
  /** How a filter names the same value, if it is stored in the source's rows. */
  field?: FieldPath
}

/** The clauses of a SELECT: of a whole query, or of one that is embedded in another. */
export interface SelectClauses {
  source: Source
  /** They follow the source's `from`. */
  joins: readonly string[]
  columns: readonly OutputColumn[]
  where: readonly string[]
  /** Whether the rows are groups. `source` is then the subquery that makes them. */
  grouped: boolean
  order: readonly OrderTerm[]
  /**
   * Whether no two rows tie in the order: known from the catalog, taken on someone's word and
   * checked, or not at all.
   */
  unique: 'proven' | 'claimed' | false
  limit?: number
  offset?: number
}

/**
 * A compiled query: which rows are wanted, as the clauses of a SELECT. It says nothing of how they
 * are read.
 */
export interface Selection extends SelectClauses {
  /** `fromClause` names every one of them, so a statement may have any select list. */
  parameters: Parameters
  /** The other tables that it reads. */
  embedded: readonly Source[]
  /**
   * Set if it reads one bare table by plain filters, with no function of a user's: the columns that
   * must equal a value.
   */
  equated?: readonly string[]
  /** Whether its rows can be picked and ordered before `joins` add to them. */
  mayJoinLate: boolean
  /** Of rows that are confined to a window: fails if `where` cannot keep to it. */
  windowCheck?: Statement
  /** Set if the caller is promised no order. One that the rows have all the same is not told. */
  anyOrder?: boolean
  /** Set if `where` keeps to a range of the table's blocks. */
  inBlocks?: boolean
  /**
   * Set if a value such as `now` has been worked out, so that another request cannot use this
   * selection.
   */
  fleeting?: boolean
  withoutJit?: boolean
  /** For an error of the database that points at none of the values. */
  callerInput?: CallerInput
}

/** A statement of SQL that has the selection's `fromClause`, and so takes its parameters. */
export function statementOf(selection: Selection, sql: string): Statement {
  const { parameters, callerInput, withoutJit } = selection
  return { sql, ...parameters, callerInput, withoutJit }
}

/** The `from` and `where` of a selection, with `more` conditions. */
export function fromClause(
  { source, joins, where }: Pick<SelectClauses, 'source' | 'joins' | 'where'>,
  ...more: string[]
): string {
  const from = [source.from, ...joins].join(' ')
  const conditions = [...where, ...more]
  return `from ${from}${conditions.length > 0 ? ` where ${conditions.join(' and ')}` : ''}`
}

/** A select list whose items are named `c0`, `c1` and so on. */
export function numbered(expressions: readonly string[]): string {
  return expressions.map((sql, index) => `${sql} as c${index}`).join(', ')
}

export function orderClause(order: readonly OrderTerm[]): string {
  return order.length > 0 ? ` order by ${order.map(orderItem).join(', ')}` : ''
}

/** What is sorted and compared for a term. */
export function sortedSql({ sql, clock }: OrderTerm): string {
  return clock?.sql ?? sql
}

function orderItem(term: OrderTerm): string {
  const { descending, nullsFirst, nullable } = term
  const sql = sortedSql(term)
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

/** Whether it reads plain columns of one table. Only then is it known what its filters equate. */
export const isBareTable = ({ equated }: Selection): boolean => equated !== undefined
