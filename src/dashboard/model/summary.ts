// The measures and groups that make sense for a source.

import type { AggregateName, TimeUnit } from '../../../core/query/tree.js'
import { type Field, sameField } from './field.js'
import { isIdentifier, isTime, type Kind, kindOf } from './kind.js'
import type { Item } from './select.js'
import { type Source, type TypedField, typeOf } from './source.js'

/** `rows` is a count of no field. */
export type Measure = AggregateName | 'rows'

const ORDERED: Kind[] = ['number', 'date', 'timestamp', 'text']

export const MEASURES: Record<Measure, { label: string; kinds?: Kind[] }> = {
  rows: { label: 'Number of rows' },
  sum: { label: 'Sum of', kinds: ['number'] },
  avg: { label: 'Average of', kinds: ['number'] },
  median: { label: 'Median of', kinds: ['number'] },
  min: { label: 'Minimum of', kinds: ORDERED },
  max: { label: 'Maximum of', kinds: ORDERED },
  count_distinct: { label: 'Distinct values of' },
  count: { label: 'Values in' },
}

export function measurable(source: Source, measure: Measure): TypedField[] {
  const { kinds } = MEASURES[measure]
  return source.fields.filter(({ type }) => kinds?.includes(kindOf(type)) ?? true)
}

/** The measure of `wanted` if that suits it, and else of the field that is likeliest to be meant. */
export function measureOf(source: Source, measure: Measure, wanted?: Field): Item {
  const fields = measurable(source, measure)
  const isAmount = ({ via, column, type }: TypedField): boolean =>
    !via && kindOf(type) === 'number' && !isIdentifier(column)
  const field =
    fields.find((known) => sameField(known, wanted)) ?? fields.findLast(isAmount) ?? fields.at(0)
  if (measure === 'rows' || !field) return { aggregate: 'count' }
  return { aggregate: measure, field: { column: field.column, via: field.via } }
}

/** A time is grouped by `unit`, unless that is null. A day, or more, is shown as a date. */
export function groupOf(
  source: Source,
  { column, via }: Field,
  unit: TimeUnit | null = 'month',
): Item {
  const field = { column, via }
  const kind = kindOf(typeOf(source, field))
  if (!isTime(kind) || unit === null) return { field }
  return { field, unit, asDate: kind === 'timestamp' && !isWithinDay(unit) }
}

export const isWithinDay = (unit: TimeUnit): boolean => unit === 'minute' || unit === 'hour'
