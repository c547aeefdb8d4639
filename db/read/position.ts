// A position is the key of a row, and a range is SQL for some of the rows after it. Keys travel as
// text and only PostgreSQL compares them, so that collations, NaN and microseconds mean what they
// mean to ORDER BY.

import { comparable, operatorFor } from '../catalog/column-types.js'
import type { Parameters } from '../sql/parameters.js'
import { type OrderTerm, sortedSql } from '../sql/selection.js'
import { atZone, rendered } from '../sql/time-zone.js'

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
const isNull = (term: OrderTerm): string => `${sortedSql(term)} is not distinct from null`
const isNotNull = (term: OrderTerm): string => `${sortedSql(term)} is distinct from null`

/** The two sides of a comparison between a term and a value of its type. */
const ofRow = (term: OrderTerm): string => comparable(sortedSql(term), term.type)
const ofValue = ({ clock }: OrderTerm, value: string): string =>
  clock ? atZone(value, clock.zone) : value

/** The rows that equal the position in the terms from `first` up to, but without, `end`. */
export function sameAs(
  terms: readonly OrderTerm[],
  position: Position,
  first = 0,
  end = terms.length,
): Range {
  return (value) => {
    const equalities = terms.slice(first, end).map((term, nth) => {
      const index = first + nth
      if (position[index] === null) return isNull(term)
      return `${ofRow(term)} ${operatorFor('=', term.type)} ${ofValue(term, value(index))}`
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

/** Neighbouring terms that are compared at once. */
interface Run {
  first: number
  end: number
  /** The rows that these terms put after the position, in their order. */
  beyond: Range[]
}

/** No index has more, so more ranges would only be more statements. */
const INDEX_COLUMNS = 32
/** So many runs give the planner enough to estimate by, and to combine indexes. */
const FEW_RUNS = 4

/**
 * The rows after a position, as ranges of an index, in the order of their rows. Joined by `or` they
 * would make PostgreSQL scan from the start. The rows that share the most terms with the position
 * come first.
 *
 * Each range repeats the terms before its own. So that the SQL does not grow with the square of
 * their number, only `separate` runs get ranges of their own, and the others share one.
 */
export function rangesAfter(
  terms: readonly OrderTerm[],
  position: Position,
  separate = terms.length > INDEX_COLUMNS ? FEW_RUNS : Infinity,
): Range[] {
  const runs = runsOf(terms, position)
  const others = runs.splice(separate)
  if (others.length > 0) {
    const beyond = [firstDifference(terms, position, others)]
    runs.push({ first: others[0].first, end: terms.length, beyond })
  }
  return runs.reverse().flatMap(({ first, beyond }) => {
    if (first === 0) return beyond
    const same = sameAs(terms, position, 0, first)
    return beyond.map(
      (range): Range =>
        (value) =>
          `${same(value)} and ${range(value)}`,
    )
  })
}

/** All rows after a position, in one condition. */
export function allAfter(terms: readonly OrderTerm[], position: Position): Range {
  return anyOf(rangesAfter(terms, position, FEW_RUNS))
}

function anyOf(ranges: readonly Range[]): Range {
  return (value) => `(${ranges.map((range) => range(value)).join(' or ') || 'false'})`
}

/** The rows that are after the position by the first of `runs` in which they differ from it. */
function firstDifference(
  terms: readonly OrderTerm[],
  position: Position,
  runs: readonly Run[],
): Range {
  return (value) => {
    const cases = runs.map(({ first, end, beyond }) => {
      const same = sameAs(terms, position, first, end)
      return `when (${same(value)}) is not true then ${anyOf(beyond)(value)}`
    })
    return `case ${cases.join(' ')} end`
  }
}

function runsOf(terms: readonly OrderTerm[], position: Position): Run[] {
  const runs: Run[] = []
  let last = terms.length - 1
  while (last >= 0) {
    const first = startOfRun(terms, position, last)
    const term = terms[first]
    const beyond: Range[] = []
    if (position[last] === null) {
      if (term.nullsFirst) beyond.push(() => isNotNull(term))
    } else {
      beyond.push(rowComparison(terms, first, last))
      if (nullsFollow(term)) beyond.push(() => isNull(term))
    }
    runs.push({ first, end: last + 1, beyond })
    last = first - 1
  }
  return runs.reverse()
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
  const columns = run.map(ofRow).join(', ')
  const operator = operatorFor(COMPARISONS[side][descending ? 1 : 0], type)
  return (value) =>
    `(${columns}) ${operator} (${run.map((term, nth) => ofValue(term, value(first + nth))).join(', ')})`
}
