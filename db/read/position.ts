import { ExactNumber } from '../../core/json/exact-number.js'
import { jsonValue, stringifyExact } from '../../core/json/stringify-exact.js'
import { type ColumnType, comparable, operatorFor } from '../catalog/column-types.js'
import { unambiguousMoment } from '../../core/text/dates.js'
import { RowstreamError, shown } from '../../core/errors.js'
import type { Link } from '../connection/link.js'
import type { Parameters } from '../sql/parameters.js'
import { rendered, spelledForAnyZone } from '../sql/time-zone.js'
import type { OrderTerm } from '../sql/selection.js'

export interface KeyTerm extends OrderTerm {
  type: ColumnType
}

/** A row's key values: PostgreSQL's text, or the JSON of an array or composite. Only PostgreSQL compares them. */
export type Position = readonly (string | null | { json: string })[]

/** SQL for a condition, given a way to name the position's value for a term. */
export type Condition = (value: (term: number) => string) => string

/** The position of a row given as an object, or of key values given as an array. */
export function positionFrom(
  after: unknown,
  names: readonly string[],
  terms: readonly KeyTerm[],
): Position {
  const bad = (problem: string): RowstreamError =>
    new RowstreamError('BAD_AFTER', `_after ${problem}.`, {
      hint: `Give the last row received, or the values of ${JSON.stringify(names)} as an array.`,
    })
  if (typeof after !== 'object' || after === null) throw bad('must be a JSON object or array')
  if (Array.isArray(after) && after.length !== names.length)
    throw bad(`has ${after.length} values, but the key has ${names.length}`)
  return terms.map(({ type, nullable }, index) => {
    const name = names[index]
    if (!Array.isArray(after) && !Object.hasOwn(after, name))
      throw bad(`lacks the key field ${shown(name)}`)
    const value = jsonValue(
      Array.isArray(after) ? after[index] : (after as Record<string, unknown>)[name],
    )
    if (value === null && nullable) return null
    if (value === null || value === undefined)
      throw bad(`has null for ${shown(name)}, which is never null`)
    if (typeof value === 'string') return type.temporal ? unambiguousMoment(value, '_after') : value
    if (typeof value !== 'object' || value instanceof ExactNumber) return String(value)
    if (!type.structured)
      throw bad(`has an object or array for ${shown(name)}, which is of type ${type.name}`)
    return { json: stringifyExact({ value }) }
  })
}

/** A caller's position, with its times made independent of the database's zone. */
export async function positionForAnyZone(
  link: Link,
  position: Position,
  terms: readonly KeyTerm[],
  signal?: AbortSignal,
): Promise<Position> {
  const given = position.flatMap((text, index) =>
    typeof text === 'string' ? [{ text, type: terms[index].type, place: '_after', index }] : [],
  )
  const texts = await spelledForAnyZone(link, given, signal)
  const spelled = [...position]
  given.forEach(({ index }, nth) => void (spelled[index] = texts[nth]))
  return spelled
}

/** Binds each of a position's values when a condition first names it. */
export function valueBinder(
  terms: readonly KeyTerm[],
  position: Position,
  parameters: Parameters,
  label?: string,
): (term: number) => string {
  const bound: string[] = []
  return (term) => {
    const value = position[term]
    const { type } = terms[term]
    const fromJson = (json: string): string =>
      `(select value from json_to_record(${json}) as parsed (value ${type.sql}))`
    return (bound[term] ??=
      typeof value === 'object' && value !== null
        ? rendered(`${parameters.bind(value.json, label)}::json`, type, fromJson)
        : `${parameters.bind(value, label)}::${type.sql}`)
  }
}

// Plain `is null` is also true of a composite whose fields are all null, which sorts like any other value.
const isNull = ({ sql }: KeyTerm): string => `${sql} is not distinct from null`
const isNotNull = ({ sql }: KeyTerm): string => `${sql} is distinct from null`

/** Equality with the position in the first `count` terms. */
export function sameAs(
  terms: readonly KeyTerm[],
  position: Position,
  count = terms.length,
): Condition {
  return (value) =>
    terms
      .slice(0, count)
      .map((term, index) =>
        position[index] === null
          ? isNull(term)
          : `${comparable(term.sql, term.type)} ${operatorFor('=', term.type)} ${value(index)}`,
      )
      .join(' and ')
}

/** Rows whose array or composite differs from the position's, yet has the same JSON: that shows neither bounds nor which null is which. */
export function lookalikes(terms: readonly KeyTerm[], position: Position): Condition[] {
  return terms.flatMap(({ sql }, index): Condition[] =>
    position[index] instanceof Object
      ? [
          (value) =>
            `to_jsonb(${sql}) = to_jsonb(${value(index)}) and ${sql} is distinct from ${value(index)}`,
        ]
      : [],
  )
}

/**
 * The rows after a position, as conditions that each select one range of an index, in the order of their rows.
 * Joined by `or` they would make PostgreSQL scan from the start.
 */
export function rangesAfter(terms: readonly KeyTerm[], position: Position): Condition[] {
  const ranges: Condition[] = []
  const add = (first: number, beyond: Condition): void => {
    ranges.push(
      first === 0
        ? beyond
        : (value) => `${sameAs(terms, position, first)(value)} and ${beyond(value)}`,
    )
  }
  const nullsFollow = (term: KeyTerm): boolean => term.nullable && !term.nullsFirst
  const plain = (index: number): boolean =>
    position[index] !== null && !terms[index].type.operators && !terms[index].type.structured

  for (let last = terms.length - 1; last >= 0; last--) {
    const lastTerm = terms[last]
    const { descending, nullsFirst, type } = lastTerm
    if (position[last] === null) {
      if (nullsFirst) add(last, () => isNotNull(lastTerm))
      continue
    }
    // Neighbours that run the same way make one row comparison, unless NULLs would have to come in between.
    let first = last
    while (
      first > 0 &&
      plain(first) &&
      plain(first - 1) &&
      terms[first - 1].descending === descending &&
      !nullsFollow(terms[first])
    )
      first--
    const run = terms.slice(first, last + 1)
    add(
      first,
      (value) =>
        `(${run.map((term) => comparable(term.sql, term.type)).join(', ')}) ${operatorFor(descending ? '<' : '>', type)} (${run.map((_, nth) => value(first + nth)).join(', ')})`,
    )
    if (nullsFollow(run[0])) add(first, () => isNull(run[0]))
    last = first
  }
  return ranges
}

export function anyOf(ranges: readonly Condition[]): Condition {
  return (value) => `(${ranges.map((range) => range(value)).join(' or ') || 'false'})`
}
