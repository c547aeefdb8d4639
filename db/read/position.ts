// A position is the key of a row, and a range is SQL for some of the rows after it. Keys travel as
// text and only PostgreSQL compares them, so that collations, NaN and microseconds mean what they
// mean to ORDER BY.

import { comparable, operatorFor } from '../catalog/column-types.js'
import type { Parameters } from '../sql/parameters.js'
import type { OrderTerm } from '../sql/selection.js'
import { rendered } from '../sql/time-zone.js'

/** PostgreSQL's text, or the JSON of an array or composite that a caller gave in a time zone. */
export type KeyValue = string | null | { json: string; zone: string | undefined }
export type Position = readonly KeyValue[]

/** SQL for a condition, given a way to name the position's value for a term. */
export type Range = (value: (term: number) => string) => string

/** Binds each of a position's values when a range first names it. */
export function valueBinder(
  terms: readonly OrderTerm[],
  position: Position,
  parameters: Parameters,
  label?: string,
): (term: number) => string {
  const bind = (value: KeyValue, { type }: OrderTerm): string => {
    if (value === null || typeof value === 'string') {
      return parameters.bind(value, label) + parameters.castTo(type.sql)
    }
    const fromJson = (json: string): string =>
      `(select value from json_to_record(${json}) as parsed (value ${type.sql}))`
    const json = parameters.bind(value.json, label) + parameters.castTo('json')
    return rendered(json, type, fromJson, value.zone)
  }
  const bound: string[] = []
  return (term) => {
    bound[term] ??= bind(position[term], terms[term])
    return bound[term]
  }
}

// Plain `is null` is also true of a composite whose fields are all null, which sorts like any other
// value.
const isNull = ({ sql }: OrderTerm): string => `${sql} is not distinct from null`
const isNotNull = ({ sql }: OrderTerm): string => `${sql} is distinct from null`

/** The rows that equal the position in the first `count` terms. */
export function sameAs(
  terms: readonly OrderTerm[],
  position: Position,
  count = terms.length,
): Range {
  return (value) => {
    const equalities = terms.slice(0, count).map((term, index) => {
      if (position[index] === null) return isNull(term)
      return `${comparable(term.sql, term.type)} ${operatorFor('=', term.type)} ${value(index)}`
    })
    return equalities.join(' and ')
  }
}

/**
 * Rows whose array or composite differs from the position's, yet has the same JSON: that shows
 * neither bounds nor which null is which.
 */
export function lookalikes(terms: readonly OrderTerm[], position: Position): Range[] {
  return terms.flatMap(({ sql }, index): Range[] => {
    const cameAsJson = position[index] instanceof Object
    if (!cameAsJson) return []
    return [
      (value) =>
        `to_jsonb(${sql}) = to_jsonb(${value(index)}) and ${sql} is distinct from ${value(index)}`,
    ]
  })
}

/**
 * The rows after a position, as ranges of an index, in the order of their rows. Joined by `or` they
 * would make PostgreSQL scan from the start. The rows that share the most terms with the position
 * come first.
 */
export function rangesAfter(terms: readonly OrderTerm[], position: Position): Range[] {
  const ranges: Range[] = []
  /**
   * Adds the rows that equal the position before the term `first`, and from there on are `beyond`
   * it.
   */
  const add = (first: number, beyond: Range): void => {
    ranges.push(
      first === 0
        ? beyond
        : (value) => `${sameAs(terms, position, first)(value)} and ${beyond(value)}`,
    )
  }
  let last = terms.length - 1
  while (last >= 0) {
    const first = startOfRun(terms, position, last)
    const term = terms[first]
    if (position[last] === null) {
      if (term.nullsFirst) add(first, () => isNotNull(term))
    } else {
      add(first, rowComparison(terms, first, last))
      if (nullsFollow(term)) add(first, () => isNull(term))
    }
    last = first - 1
  }
  return ranges
}

export function anyOf(ranges: readonly Range[]): Range {
  return (value) => `(${ranges.map((range) => range(value)).join(' or ') || 'false'})`
}

function nullsFollow({ nullable, nullsFirst }: OrderTerm): boolean {
  return nullable && !nullsFirst
}

/**
 * Neighbours that run the same way make one row comparison, unless NULLs would have to come in
 * between.
 */
function startOfRun(terms: readonly OrderTerm[], position: Position, last: number): number {
  const fitsInRow = (index: number): boolean => {
    const { operators, structured } = terms[index].type
    return position[index] !== null && !operators && !structured
  }
  const joinsPrevious = (index: number): boolean => {
    if (index === 0 || !fitsInRow(index) || !fitsInRow(index - 1)) return false
    return terms[index - 1].descending === terms[index].descending && !nullsFollow(terms[index])
  }
  let first = last
  while (joinsPrevious(first)) first--
  return first
}

/** How many of the order's first terms can be compared at once, whatever their values. */
export function leadingRun(terms: readonly OrderTerm[]): number {
  const fitsInRow = ({ type }: OrderTerm): boolean => !type.operators && !type.structured
  const [first] = terms
  if (!fitsInRow(first)) return 1
  const follows = (term: OrderTerm): boolean =>
    fitsInRow(term) && !term.nullable && term.descending === first.descending
  const end = terms.findIndex((term, index) => index > 0 && !follows(term))
  return end < 0 ? terms.length : end
}

/** By where rows stand to a position: the operator in an ascending and in a descending order. */
const COMPARISONS = { after: ['>', '<'], from: ['>=', '<='], upTo: ['<=', '>='] }

export function rowComparison(
  terms: readonly OrderTerm[],
  first: number,
  last: number,
  side: keyof typeof COMPARISONS = 'after',
): Range {
  const run = terms.slice(first, last + 1)
  const { descending, type } = terms[last]
  const columns = run.map((term) => comparable(term.sql, term.type)).join(', ')
  const operator = operatorFor(COMPARISONS[side][descending ? 1 : 0], type)
  return (value) =>
    `(${columns}) ${operator} (${run.map((_, nth) => value(first + nth)).join(', ')})`
}
