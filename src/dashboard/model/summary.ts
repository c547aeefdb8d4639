// The measures and groups that make sense for a source.

import type { AggregateName } from '../../../core/query/tree.js'
import { type BucketSize, isWholeDays } from './buckets.js'
import { type Field, sameField } from './field.js'
import { isIdentifier, isTime, type Kind, kindOf } from './kind.js'
import type { Item } from './select.js'
import { type Source, type TypedField, typeOf } from './source.js'

/** `rows` is a count of no field. */
export type Measure = AggregateName | 'rows'

const NAME_OF_ROW = /^((full|display|company)_?)?name$|^(title|label)$/i
const AMOUNTS: Kind[] = ['number', 'money']
const ORDERED: Kind[] = [...AMOUNTS, 'date', 'timestamp', 'text', 'enum']

export const MEASURES: Record<Measure, { label: string; kinds?: Kind[] }> = {
  rows: { label: 'Number of rows' },
  sum: { label: 'Sum of', kinds: AMOUNTS },
  avg: { label: 'Average of', kinds: AMOUNTS },
  median: { label: 'Median of', kinds: AMOUNTS },
  percentile: { label: 'Percentile of', kinds: AMOUNTS },
  stddev: { label: 'Standard deviation of', kinds: AMOUNTS },
  min: { label: 'Minimum of', kinds: ORDERED },
  max: { label: 'Maximum of', kinds: ORDERED },
  count_distinct: { label: 'Distinct values of' },
  count: { label: 'Values in' },
}

export const FRACTIONS = ['0.1', '0.25', '0.5', '0.75', '0.9', '0.95', '0.99']

export function measurable(source: Source, measure: Measure): TypedField[] {
  const { kinds } = MEASURES[measure]
  const fields = measure === 'count_distinct' ? groupable(source) : source.fields
  return fields.filter(({ type }) => kinds?.includes(kindOf(type)) ?? true)
}

export function groupable(source: Source): TypedField[] {
  return source.fields.filter(({ type }) => type.sortable !== false)
}

/** The measure of `wanted` if that suits it, and else of the field that is likeliest to be meant. */
export function measureOf(
  source: Source,
  measure: Measure,
  wanted?: Field,
  fraction = '0.9',
): Item {
  const fields = measurable(source, measure)
  const isAmount = ({ via, column, type }: TypedField): boolean =>
    !via && AMOUNTS.includes(kindOf(type)) && !isIdentifier(column)
  const field =
    fields.find((known) => sameField(known, wanted)) ?? fields.findLast(isAmount) ?? fields.at(0)
  if (measure === 'rows' || !field) return { aggregate: 'count' }
  // The text of money could not be charted.
  const asNumber = kindOf(field.type) === 'money' && !measure.startsWith('count')
  return {
    aggregate: measure,
    field: { column: field.column, via: field.via },
    asNumber,
    fraction: measure === 'percentile' ? fraction : undefined,
  }
}

/** A time is grouped by `unit`, unless that is null. A day, or more, is shown as a date. */
export function groupOf(
  source: Source,
  { column, via }: Field,
  unit: BucketSize | null = 'month',
): Item {
  const field = { column, via }
  const kind = kindOf(typeOf(source, field))
  if (!isTime(kind) || unit === null) return { field }
  return { field, unit, asDate: kind === 'timestamp' && isWholeDays(unit) }
}

/**
 * The groups that would tell related rows apart which share the text that `group` shows, as two
 * customers may share a name. There are none if the groups do that already.
 */
export function groupsThatPart(source: Source, group: Item, groups: readonly Item[]): Item[] {
  const { via } = group.field as Field
  const relationship = source.relationships.find(({ name }) => name === via)
  if (!relationship || kindOf(typeOf(source, group.field)) !== 'text') return []
  const isGrouped = (wanted: Field): boolean => groups.some(({ field }) => sameField(field, wanted))
  return relationship.columns
    .filter(({ from, to }) => !isGrouped({ column: from }) && !isGrouped({ column: to, via }))
    .map(({ from }) => ({ field: { column: from } }))
    .filter(({ field }) => typeOf(source, field) !== undefined)
}

/** The groups with one more, or with one replaced. A related row's name stands for that row. */
export function withGroup(
  source: Source,
  groups: readonly Item[],
  field: Field,
  place = groups.length,
): Item[] {
  const group = groupOf(source, field)
  const next = groups.toSpliced(place, 1, group)
  if (!NAME_OF_ROW.test(field.column)) return next
  return next.toSpliced(place + 1, 0, ...groupsThatPart(source, group, next))
}
