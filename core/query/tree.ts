// What a request asks of a source of rows, as data. The parser makes it and knows no SQL; the
// compiler in db/sql/ reads it and knows no URL.

import type { Place } from './place.js'

export interface QueryTree {
  select: readonly SelectItem[]
  /** All of them must hold. */
  where: readonly Condition[]
  order: readonly OrderItem[]
  limit?: number
  offset?: number
  /**
   * Names the parts that a caller wrote, for an error of the database that points at none of them.
   */
  blame?: string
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

export type SelectItem = AllColumns | SelectedField

export interface AllColumns {
  kind: 'all'
  place: Place
}

export interface SelectedField {
  kind: 'field'
  field: FieldPath
  alias?: string
  /** The name of a type: one word, perhaps with `[]`. */
  cast?: string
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
  field: FieldPath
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
