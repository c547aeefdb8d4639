// Time buckets, and whether the empty ones are asked for.

import { looksLikeFilter } from '../../../core/query/pairs.js'
import { TIME_UNITS, type TimeUnit } from '../../../core/query/tree.js'
import { type View, withParameters } from '../view.js'

/** A unit, or a number of seconds, minutes, hours or days, such as `15m`. */
export type BucketSize = TimeUnit | `${number}${'s' | 'm' | 'h' | 'd'}`

export const BUCKET_SIZE = String.raw`${TIME_UNITS.join('|')}|[1-9]\d*[smhd]`
export const OFFERED_SIZES: readonly BucketSize[] = [
  'minute',
  '5m',
  '15m',
  '30m',
  'hour',
  '6h',
  'day',
  'week',
  'month',
  'quarter',
  'year',
]

export const DAY_SECONDS = 86_400
/** The longest of each. */
const SECONDS: Record<TimeUnit, number> = {
  minute: 60,
  hour: 3600,
  day: DAY_SECONDS,
  week: 7 * DAY_SECONDS,
  month: 31 * DAY_SECONDS,
  quarter: 92 * DAY_SECONDS,
  year: 366 * DAY_SECONDS,
}
const LETTERS: Record<string, TimeUnit | 'second'> = {
  s: 'second',
  m: 'minute',
  h: 'hour',
  d: 'day',
}

function partsOf(size: BucketSize): [count: number, unit: TimeUnit | 'second'] {
  const count = parseInt(size)
  return Number.isNaN(count) ? [1, size as TimeUnit] : [count, LETTERS[size.slice(-1)]]
}

export function bucketSeconds(size: BucketSize): number {
  const [count, unit] = partsOf(size)
  return count * (unit === 'second' ? 1 : SECONDS[unit])
}

export function bucketLabel(size: BucketSize): string {
  const [count, unit] = partsOf(size)
  return count === 1 ? unit : `${count} ${unit}s`
}

export const isWholeDays = (size: BucketSize): boolean => bucketSeconds(size) % DAY_SECONDS === 0

/** A column may have the option's name. */
export function bucketOption({ query }: View, name: '_fill' | '_week_start'): string | undefined {
  return query.getAll(name).find((value) => !looksLikeFilter(value))
}

/** Asks for the empty buckets, unless the view has said otherwise, or picks some of its groups. */
export function filledByDefault(view: View): View {
  const picksGroups = ['limit', 'offset', '_having'].some((name) => view.query.has(name))
  if (picksGroups || bucketOption(view, '_fill') !== undefined) return view
  return withParameters(view, { _fill: 'true' })
}
