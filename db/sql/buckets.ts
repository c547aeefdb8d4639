// The start of the bucket that a time falls in. What must stay true: in a zone whose offset changes,
// a bucket of hours or less is still one unbroken stretch of time, so an hour that the clocks show
// twice has its buckets twice.

import { errorAt } from '../../core/query/place.js'
import { type Bucket, type TimeUnit, WEEKDAYS } from '../../core/query/tree.js'
import type { ColumnType } from '../catalog/column-types.js'
import { queryJson } from '../connection/executor.js'
import type { Compilation } from './compilation.js'

/** All the buckets of one size, for values of one type. Its functions take and give SQL. */
export interface Grid {
  /** The usual length of a bucket. */
  seconds: number
  /** Set if a start may lie in another bucket, as when an offset changes by half an hour. */
  mayStartOutside?: boolean
  /** It has the value's type. */
  startOf(value: string): string
  /** A query for the column `start` of each bucket from one value's to another's, with repeats. */
  between(low: string, high: string): string
}

export const TYPES_WITH_BUCKETS = ['timestamptz', 'timestamp', 'date']

const HOUR = 3600
const DAY = 24 * HOUR
const MEAN_MONTH = 30.436875 * DAY
const SECONDS_IN: Record<TimeUnit, number> = {
  minute: 60,
  hour: HOUR,
  day: DAY,
  week: 7 * DAY,
  month: MEAN_MONTH,
  quarter: 3 * MEAN_MONTH,
  year: 12 * MEAN_MONTH,
}
/** `date_trunc` is the quickest way to these. */
const UNIT_OF = new Map<unknown, TimeUnit>([
  [HOUR, 'hour'],
  [DAY, 'day'],
])
export const MICROSECOND = "interval '1 microsecond'"

export async function gridOf(
  { size: asked, place }: Bucket,
  type: ColumnType,
  compilation: Compilation,
): Promise<Grid> {
  if (!TYPES_WITH_BUCKETS.includes(type.name)) {
    throw errorAt(place, `trunc() needs a date or a timestamp, and not ${type.name}`, {
      hint: 'Cast the value first, as in column::timestamptz.trunc(day).',
    })
  }
  const size = UNIT_OF.get(asked) ?? asked
  const seconds = typeof size === 'number' ? size : SECONDS_IN[size]
  const isDays = typeof size === 'number' ? size % DAY === 0 : seconds >= DAY
  if (isDays) return calendarGrid(size, type, compilation)
  if (type.name === 'date') {
    if (DAY % seconds === 0) return calendarGrid('day', type, compilation)
    throw errorAt(place, 'the buckets of a date must be whole days')
  }
  const { zone } = compilation
  const followsZone = type.name === 'timestamptz' && zone !== undefined && DAY % seconds === 0
  if (typeof size !== 'number') {
    const startOf = (value: string): string => truncated(size, value, type, zone)
    if (!followsZone) return evenGrid(seconds, startOf)
    return { ...unevenGrid(seconds, startOf), mayStartOutside: true }
  }
  const floor = await floorTo(seconds, compilation)
  if (!followsZone) return evenGrid(seconds, (value) => floor(value, type.name))
  compilation.withoutJit = true
  return unevenGrid(seconds, (value) => onZonesClock(seconds, floor, value, zone))
}

function truncated(unit: TimeUnit, value: string, type: ColumnType, zone?: string): string {
  const needsUtc = type.name === 'timestamptz' && zone === undefined
  return `pg_catalog.date_trunc('${unit}', ${value}${needsUtc ? ", 'UTC'" : ''})`
}

/** Days and longer, which are counted on the calendar of the request's zone. */
async function calendarGrid(
  size: TimeUnit | number,
  type: ColumnType,
  compilation: Compilation,
): Promise<Grid> {
  const { zone, weekStart = 'monday' } = compilation
  const floor = typeof size === 'number' ? await floorTo(size, compilation) : undefined
  const needsUtc = type.name === 'timestamptz' && zone === undefined
  const converted = (value: string, to: string): string =>
    needsUtc ? `((${value}) at time zone 'UTC')` : `(${value})::${to}`
  const onClock = (value: string): string => converted(value, 'timestamp')
  const daysToMonday = size === 'week' ? (7 - WEEKDAYS.indexOf(weekStart)) % 7 : 0

  function firstMidnight(clock: string): string {
    if (floor) return floor(clock, 'timestamp')
    if (daysToMonday === 0) return `pg_catalog.date_trunc('${size}', ${clock})`
    const shift = `interval '${daysToMonday} days'`
    return `(pg_catalog.date_trunc('week', ${clock} + ${shift}) - ${shift})`
  }
  function startOf(value: string): string {
    // Of a date, `date_trunc` would make an instant.
    const isPlain = typeof size !== 'number' && daysToMonday === 0 && type.name !== 'date'
    if (isPlain) return truncated(size, value, type, zone)
    return converted(firstMidnight(onClock(value)), type.name)
  }
  const step = typeof size === 'number' ? `${size / DAY} days` : `1 ${size}`
  return {
    seconds: typeof size === 'number' ? size : SECONDS_IN[size],
    startOf,
    between: (low, high) => `select ${startOf(converted('midnight', type.name))} as start
      from pg_catalog.generate_series(${firstMidnight(onClock(low))}, ${onClock(high)},
        interval '${size === 'quarter' ? '3 months' : step}') as midnight`,
  }
}

/** Buckets that all have one length. */
function evenGrid(seconds: number, startOf: Grid['startOf']): Grid {
  const between: Grid['between'] = (low, high) =>
    `select pg_catalog.generate_series(${startOf(low)}, ${high}, ${lasting(seconds)}) as start`
  return { seconds, startOf, between }
}

/**
 * Even steps could pass over a bucket that a change of offset has shortened, so each bucket that
 * they meet also brings the one before it.
 */
function unevenGrid(seconds: number, startOf: Grid['startOf']): Grid {
  const step = lasting(seconds)
  const between: Grid['between'] = (low, high) => `select ${startOf('moment')} as start
    from pg_catalog.generate_series(${low}, ${high} + ${step}, ${step}) as step,
      least(step, ${high}) as met,
      pg_catalog.unnest(array[met, greatest(${startOf('met')} - ${MICROSECOND}, ${low})]) as moment`
  return { seconds, startOf, between }
}

const QUARTER_HOUR = 900
const NAMED_ZONE = /^[a-z]+\//i

/**
 * The last instant at which the zone's clocks showed a multiple of `seconds`. If they skipped that
 * time, it is the instant that PostgreSQL takes it for. No subquery may spare the repeats of
 * `value`: it would keep parallel workers from the query.
 */
function onZonesClock(seconds: number, floor: Floor, value: string, zone: string): string {
  const offsetAt = (instant: string): string => `pg_catalog.date_part('timezone', ${instant})`
  const start = floor(value, 'timestamptz', offsetAt(value))
  const oldOffset = offsetAt(start)
  const byOldOffset = floor(value, 'timestamptz', oldOffset)
  const beforeChange = `case when ${offsetAt(byOldOffset)} = ${oldOffset} then ${byOldOffset}
    else ${byOldOffset} - ${lasting(seconds)} end`
  const named = `${floor(`(${value})::timestamp`, 'timestamp')}::timestamptz`
  // This only buys speed. Since 2000, every named zone has been whole quarters of an hour from UTC.
  const isEvenOfLate = QUARTER_HOUR % seconds === 0 && NAMED_ZONE.test(zone)
  const ofLate = `when ${value} >= '2000-01-01Z' then ${floor(value, 'timestamptz')}`
  return `case ${isEvenOfLate ? ofLate : ''}
    when not pg_catalog.isfinite(${value}) then ${value}
    when ${oldOffset} = ${offsetAt(value)} then ${start}
    else greatest(${beforeChange}, case when ${named} <= ${value} then ${named} end) end`
}

function lasting(seconds: number): string {
  return `interval '${seconds} seconds'`
}

/**
 * The last time up to `value` that is a multiple of some seconds after 1970 began, in UTC or at
 * `offset` seconds east. `type` is `timestamp` or `timestamptz`.
 */
type Floor = (value: string, type: string, offset?: string) => string

/** Before its origin, `date_bin` is wrong in some releases. */
const BEFORE_ALL = Date.UTC(-4600, 0) / 1000

function floorByDateBin(seconds: number): Floor {
  const first = new Date(Math.ceil(BEFORE_ALL / seconds) * seconds * 1000)
  const origin = first.toISOString().replace(/^-\d+/, String(1 - first.getUTCFullYear()))
  return (value, type, offset) => {
    const shift = offset ? ` - ${offset} * ${lasting(1)}` : ''
    return `pg_catalog.date_bin(${lasting(seconds)}, ${value}, ${type} '${origin} BC'${shift})`
  }
}

/** For PostgreSQL 13. Only whole seconds are exact as floats in every year. */
function floorByEpoch(seconds: number): Floor {
  return (value, type, offset = '0') => {
    const epoch = `pg_catalog.date_part('epoch', pg_catalog.date_trunc('second', ${value}))`
    const count = `pg_catalog.floor((${epoch} + ${offset}) / ${seconds})`
    const instant = `pg_catalog.to_timestamp(${count} * ${seconds} - ${offset})`
    return type === 'timestamp' ? `(${instant} at time zone 'UTC')` : instant
  }
}

const KNOWS_DATE_BIN = `select json_build_object(
  'knows', current_setting('server_version_num')::int >= 140000)::text`

async function floorTo(seconds: number, { executor, signal }: Compilation): Promise<Floor> {
  const { knows } = await executor.cache.get('date_bin', () =>
    queryJson<{ knows: boolean }>(executor, { sql: KNOWS_DATE_BIN }, { signal }),
  )
  return knows ? floorByDateBin(seconds) : floorByEpoch(seconds)
}
