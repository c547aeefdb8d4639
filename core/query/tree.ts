// What a request asks of a source of rows, as data. The parser makes it and knows no SQL; the
// compiler in db/sql/ reads it and knows no URL.

import type { Place } from './place.js'
import type { SourceNames } from './source-names.js'

/**
 * A query that is waiting for the names of its source's columns: a name such as `a.b` needs no
 * quotes if there is such a column.
 */
export type Query = (source: SourceNames) => QueryTree

export interface QueryTree {
  select: readonly SelectItem[]
  /** All of them must hold. */
  where: readonly Condition[]
  /** Whether equal rows of the output are sent once. */
  distinct?: boolean
  /** What a group's output must pass. */
  having?: Group
  /** Whether the buckets without rows are sent too. */
  fill?: boolean
  /** Only the outermost tree has it, and it holds for the embeds too. */
  weekStart?: Weekday
  order: readonly OrderItem[]
  /** Set if the caller wants no order, not even the key's. */
  anyOrder?: boolean
  /** Set if each result is compared with the last, so that equal rows must come in one order. */
  watched?: boolean
  limit?: number
  offset?: number
  /**
   * Names the parts that a caller wrote, for an error of the database that points at none of them.
   */
  callerInput?: string
}

/** A column, or a path into one. */
export interface FieldPath {
  column: string
  steps: readonly PathStep[]
  place: Place
}

export interface PathStep {
  /** An object's key, or an array's index. */
  key: string | number
  /** Whether the step gives text, and not JSON. */
  asText: boolean
  place: Place
}

export type SelectItem = AllColumns | SelectedField | RowCount | Embed

export interface AllColumns {
  kind: 'all'
  place: Place
}

export interface SelectedField {
  kind: 'field'
  field: FieldPath
  alias?: string
  /** What is done to each row's value, in this order. */
  changes: readonly Change[]
  aggregate?: Aggregate
  place: Place
}

export type Change = { kind: 'cast'; type: TypeName } | Bucket

export interface Bucket {
  kind: 'bucket'
  /** A unit, or a number of seconds. */
  size: TimeUnit | number
  place: Place
}

/** One word or `numeric(p,s)`, perhaps with `[]`. */
export type TypeName = string

export const TIME_UNITS = ['minute', 'hour', 'day', 'week', 'month', 'quarter', 'year'] as const
export type TimeUnit = (typeof TIME_UNITS)[number]

export const WEEKDAYS = [
  'monday',
  'tuesday',
  'wednesday',
  'thursday',
  'friday',
  'saturday',
  'sunday',
] as const
export type Weekday = (typeof WEEKDAYS)[number]

export const AGGREGATES = [
  'count',
  'count_distinct',
  'sum',
  'avg',
  'median',
  'min',
  'max',
  'stddev',
  'percentile',
] as const
export type AggregateName = (typeof AGGREGATES)[number]

export interface Aggregate {
  name: AggregateName
  /** Of a percentile: from 0 to 1. */
  fraction?: number
  /** Of its result. */
  cast?: TypeName
  place: Place
}

/** `count()` of no field. */
export interface RowCount {
  kind: 'count'
  alias?: string
  aggregate: Aggregate
  place: Place
}

/** The rows of another table that are related to each row. */
export interface Embed {
  kind: 'embed'
  /** Of the table, or of the foreign key that leads there. */
  name: string
  /** Picks one of several relationships. */
  hint?: string
  alias?: string
  /** Whether a row without related rows is left out. */
  inner: boolean
  /** Whether its fields stand among those of the row, and not in a value of their own. */
  spread: boolean
  /** What is asked of the other table. */
  query: Query
  place: Place
}

export type Condition = Group | Filter

export interface Group {
  kind: 'group'
  joinedBy: 'and' | 'or'
  negated: boolean
  members: readonly Condition[]
}

export interface Filter {
  kind: 'filter'
  field: FieldPath
  negated: boolean
  test: Test
  /** Names the parameter that it stands in. */
  label: string
}

export type Test =
  { kind: 'is'; value: IsValue } | { kind: 'in'; values: readonly string[] } | Operation

export const IS_VALUES = ['null', 'not_null', 'true', 'false', 'unknown'] as const
export type IsValue = (typeof IS_VALUES)[number]

export interface Operation {
  kind: 'operation'
  operator: OperatorName
  value: string
  /** Where other requests of the same shape have their value. */
  slot?: number
  /** If set, the value is an array. */
  quantifier?: 'any' | 'all'
  /** A configuration of full-text search. */
  language?: string
}

/** The operators that take one value, each with what may follow its name in parentheses. */
export const OPERATOR_MODIFIERS = {
  eq: 'quantifier',
  neq: 'quantifier',
  gt: 'quantifier',
  gte: 'quantifier',
  lt: 'quantifier',
  lte: 'quantifier',
  isdistinct: 'none',
  like: 'quantifier',
  ilike: 'quantifier',
  match: 'quantifier',
  imatch: 'quantifier',
  fts: 'language',
  plfts: 'language',
  phfts: 'language',
  wfts: 'language',
  cs: 'none',
  cd: 'none',
  ov: 'none',
  sl: 'none',
  sr: 'none',
  nxr: 'none',
  nxl: 'none',
  adj: 'none',
} as const
export type OperatorName = keyof typeof OPERATOR_MODIFIERS

export interface OrderItem {
  /** A column of the source, or a name in the output. */
  field: FieldPath
  /** The embed that the field belongs to, if it is not the source's. */
  embed?: { name: string; place: Place }
  /** Set in a source's own order, which may go by columns that callers cannot name. */
  isSourcesOwn?: boolean
  descending: boolean
  nullsFirst: boolean
}

/** The path of a whole column that code names, and not a caller. */
export function columnPath(column: string): FieldPath {
  return { column, steps: [], place: { label: 'the query', text: column, at: 0 } }
}

/** `*`, as code asks for it. */
export function allColumns(): AllColumns {
  return { kind: 'all', place: columnPath('*').place }
}

/** The embed that other parts of a request mean by `name`. An alias wins over a table's name. */
export function embedNamed<T extends Pick<Embed, 'name' | 'alias'>>(
  embeds: readonly T[],
  name: string,
): T | undefined {
  return (
    embeds.find((embed) => (embed.alias ?? embed.name) === name) ??
    embeds.find((embed) => embed.name === name)
  )
}
