import { choiceValue, isParameter, type QueryPairs } from './pairs.js'
import { errorAt, type Place } from './place.js'
import { type Bucket, TIME_UNITS, type Weekday, WEEKDAYS } from './tree.js'

const WIDTH = /^(?<count>[1-9]\d*)(?<unit>[smhd])$/
const SECONDS_IN: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 }
const MAX_DAYS = 10_000

/** `text` stood in the parentheses of `trunc()`. */
export function bucketOf(text: string, place: Place): Bucket {
  const { count, unit } = WIDTH.exec(text)?.groups ?? {}
  const size = count ? Number(count) * SECONDS_IN[unit] : TIME_UNITS.find((name) => name === text)
  if (size === undefined) {
    const widths = 'a number of s, m, h or d, as in 15m'
    throw errorAt(place, `trunc() takes one of ${TIME_UNITS.join(', ')}, or ${widths}`)
  }
  if (typeof size === 'number' && size > MAX_DAYS * SECONDS_IN.d) {
    throw errorAt(place, `a bucket can be at most ${MAX_DAYS}d long`)
  }
  return { kind: 'bucket', size, place }
}

export const WEEK_START_PARAMETER = '_week_start'

/** Parts `_week_start`, if it is there, from the other parameters. */
export function takeWeekStart(pairs: QueryPairs): { weekStart?: Weekday; others: QueryPairs } {
  const named = pairs.filter(isParameter(WEEK_START_PARAMETER))
  return {
    weekStart: choiceValue(named, WEEK_START_PARAMETER, WEEKDAYS),
    others: pairs.filter((pair) => !named.includes(pair)),
  }
}
