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
  if (typeof size !== 'number') {
    return clockGrid(seconds, (value) => truncated(size, value, type, zone))
  }
  const hasDateBin = await knowsDateBin(compilation)
  return clockGrid(seconds, (value) => binned(seconds, value, type, zone, hasDateBin))
}

function truncated(unit: TimeUnit, value: string, type: ColumnType, zone?: string): string {
  const needsUtc = type.name === 'timestamptz' && zone === undefined
  return `pg_catalog.date_trunc('${unit}', ${value}${needsUtc ? ", 'UTC'" : ''})`
}

/** Days and longer, which are counted on the calendar of the request's zone. */
function calendarGrid(
  size: TimeUnit | number,
  type: ColumnType,
  { zone, weekStart = 'monday' }: Compilation,
): Grid {
  const needsUtc = type.name === 'timestamptz' && zone === undefined
  const converted = (value: string, to: string): string =>
    needsUtc ? `((${value}) at time zone 'UTC')` : `(${value})::${to}`
  const onClock = (value: string): string => converted(value, 'timestamp')
  const daysToMonday = size === 'week' ? (7 - WEEKDAYS.indexOf(weekStart)) % 7 : 0

  function firstMidnight(clock: string): string {
    if (typeof size === 'number') return `(${floored(size, clock)} at time zone 'UTC')`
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

/**
 * Even steps could pass over a bucket that a change of offset has shortened, so each bucket that
 * they meet also brings the one before it.
 */
function clockGrid(seconds: number, startOf: Grid['startOf']): Grid {
  const step = `interval '${seconds} seconds'`
  return {
    seconds,
    startOf,
    between: (low, high) => `select ${startOf('moment')} as start
      from pg_catalog.generate_series(${low}, ${high} + ${step}, ${step}) as step,
        least(step, ${high}) as met,
        pg_catalog.unnest(array[met, greatest(${startOf('met')} - ${MICROSECOND}, ${low})]) as moment`,
  }
}

/**
 * The last instant up to `value` that is a multiple of `seconds` after 1970 began, at `offset`
 * seconds east. Only whole seconds are exact as floats in every year.
 */
function floored(seconds: number, value: string, offset?: string): string {
  const epoch = `pg_catalog.date_part('epoch', pg_catalog.date_trunc('second', ${value}))`
  const [plus, minus] = offset ? [` + ${offset}`, ` - ${offset}`] : ['', '']
  return `pg_catalog.to_timestamp(pg_catalog.floor((${epoch}${plus}) / ${seconds}) * ${seconds}${minus})`
}

const YEAR_2000 = Date.UTC(2000, 0) / 1000
const QUARTER_HOUR = 900
const NAMED_ZONE = /^(UTC$|[a-z]+\/)/i

/** No subquery may spare the repeats of `value`: it would keep parallel workers from the query. */
function binned(
  seconds: number,
  value: string,
  type: ColumnType,
  zone: string | undefined,
  hasDateBin: boolean,
): string {
  const isInstant = type.name === 'timestamptz'
  const even = isInstant
    ? floored(seconds, value)
    : `(${floored(seconds, value)} at time zone 'UTC')`
  const followsZone = isInstant && zone !== undefined && DAY % seconds === 0
  const exact = followsZone ? onZonesClock(seconds, value) : even

  // The rest only buys speed. Since 2000, every named zone has been whole quarters of an hour from
  // UTC. Before its origin, `date_bin` is wrong in some releases.
  const isEvenOfLate = !followsZone || (QUARTER_HOUR % seconds === 0 && NAMED_ZONE.test(zone))
  if (!isEvenOfLate) return exact
  const first = new Date(Math.ceil(YEAR_2000 / seconds) * seconds * 1000)
  const origin = `${type.name} '${first.toISOString()}'`
  const quick = hasDateBin
    ? `pg_catalog.date_bin(interval '${seconds} seconds', ${value}, ${origin})`
    : even
  return quick === exact ? exact : `case when ${value} >= ${origin} then ${quick} else ${exact} end`
}

/**
 * The last instant at which the zone's clocks showed a multiple of `seconds`. If they skipped that
 * time, it is the instant that PostgreSQL takes it for.
 */
function onZonesClock(seconds: number, value: string): string {
  const offsetAt = (instant: string): string => `pg_catalog.date_part('timezone', ${instant})`
  const start = floored(seconds, value, offsetAt(value))
  const oldOffset = offsetAt(start)
  const byOldOffset = floored(seconds, value, oldOffset)
  const beforeChange = `case when ${offsetAt(byOldOffset)} = ${oldOffset} then ${byOldOffset}
    else ${byOldOffset} - interval '${seconds} seconds' end`
  const named = `(${floored(seconds, `(${value})::timestamp`)} at time zone 'UTC')::timestamptz`
  return `case when not pg_catalog.isfinite(${value}) then ${value}
    when ${oldOffset} = ${offsetAt(value)} then ${start}
    else greatest(${beforeChange}, case when ${named} <= ${value} then ${named} end) end`
}

const KNOWS_DATE_BIN = `select json_build_object(
  'knows', current_setting('server_version_num')::int >= 140000)::text`

async function knowsDateBin({ executor, signal }: Compilation): Promise<boolean> {
  const { knows } = await executor.cache.get('date_bin', () =>
    queryJson<{ knows: boolean }>(executor, { sql: KNOWS_DATE_BIN }, { signal }),
  )
  return knows
}
