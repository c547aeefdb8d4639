// With `--timestamp-zone`, a `timestamp` column is read as the instants at which that zone's clocks
// showed its values. No index holds those, so what should use one goes by the stored values.
//
// What must stay true: only a zone with one offset for ever has its instants in the order of its
// clock. In any other, a time that was skipped is the same instant as a later one.

import type { OperatorName } from '../../core/query/tree.js'
import { actsAsInstant, TIMESTAMPTZ } from '../catalog/column-types.js'
import { hasOneOffset } from '../connection/zone-names.js'
import type { Source } from './source.js'
import { atZone } from './time-zone.js'

/** The `timestamp` that an instant is made of. */
export interface StoredClock {
  sql: string
  zone: string
}

/** The source with each `timestamp` column as a `timestamptz`. */
export function withInstants(source: Source, zone: string | undefined): Source {
  const names = source.columns
    .filter(({ type }) => actsAsInstant(type, zone))
    .map(({ name }) => name)
  if (zone === undefined || names.length === 0) return source
  const staysUnique = (key: readonly string[]): boolean =>
    hasOneOffset(zone) || !key.some((name) => names.includes(name))
  return {
    ...source,
    columns: source.columns.map((column) =>
      names.includes(column.name) ? { ...column, type: TIMESTAMPTZ, clockZone: zone } : column,
    ),
    provenKeys: source.provenKeys.filter(staysUnique),
  }
}

/** A comparison with instants, given as placeholders. */
export interface InstantTest {
  operator: OperatorName | 'in'
  quantifier?: 'any' | 'all'
  values: readonly string[]
}

const SIGNS: Partial<Record<string, string>> = { gt: '>', gte: '>=', lt: '<', lte: '<=' }

/** `exact` is the test of the instants. This gives the same rows, and can use an index. */
export function indexable(exact: string, test: InstantTest, clock?: StoredClock): string {
  if (!clock) return exact
  const near = ofStoredValues(test, clock)
  if (near === undefined) return exact
  return hasOneOffset(clock.zone) ? near : `${near} and ${exact}`
}

/** Holds wherever the test does. Near a change of offset, it holds for more rows. */
function ofStoredValues(
  { operator, quantifier, values }: InstantTest,
  { sql, zone }: StoredClock,
): string | undefined {
  if (values.length === 0) return undefined
  if (operator === 'eq' && quantifier === 'any') {
    const given = `pg_catalog.unnest(${values[0]}::timestamptz[]) as given`
    return `${sql} = any (array(select pg_catalog.unnest(array[${readings('given', zone)}]) from ${given}))`
  }
  if (quantifier) return undefined
  const list = values.map((value) => readings(`${value}::timestamptz`, zone)).join(', ')
  if (operator === 'eq' || operator === 'in') return `${sql} in (${list})`
  const sign = SIGNS[operator]
  return sign && `${sql} ${sign} ${sign.startsWith('>') ? 'least' : 'greatest'}(${list})`
}

/** A list of what the clocks would show at an instant, with each offset within a day of it. */
function readings(instant: string, zone: string): string {
  if (hasOneOffset(zone)) return atZone(instant, zone)
  const day = "interval '24 hours'"
  return [
    atZone(instant, zone),
    `${atZone(`(${instant} - ${day})`, zone)} + ${day}`,
    `${atZone(`(${instant} + ${day})`, zone)} - ${day}`,
  ].join(', ')
}
