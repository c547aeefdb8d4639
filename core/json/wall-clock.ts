// A driver gives a `date` or a `timestamp` as an instant, by the time zone of the process. In Berlin,
// 9 January is then 8 January, 23:00 in UTC. So such a `Date` is marked, and a table of cells shows
// the day and the clock that were stored. To the application it stays the driver's own object.

import { ExactDate } from './exact-date.js'
import { hasFourDigitYear, MS_PER_DAY } from './spell-date.js'
import { DETAILS } from './spell-moment.js'

/** A `timestamp` is in the zone of the process. */
export type Zoneless = 'date' | 'timestamp' | 'timestamp in UTC'

/** A subclass adds its private fields to the object that this gives, where no comparison sees them. */
class Given {
  constructor(object: object) {
    return object
  }
}

class Mark extends Given {
  readonly #type: Zoneless

  constructor(date: Date, type: Zoneless) {
    super(date)
    this.#type = type
  }

  static on(value: unknown): Zoneless | undefined {
    return value instanceof Date && #type in value ? (value as unknown as Mark).#type : undefined
  }
}

export function markWallClock<T>(value: T, type: Zoneless): T {
  const isDrivers = value instanceof Date && !(value instanceof ExactDate)
  if (isDrivers && !Mark.on(value)) new Mark(value, type)
  return value
}

/**
 * The item, or a copy whose marked fields say what was stored. Unless its columns are `typed`, a
 * timestamp is spelled as any `Date` is.
 */
export function withStoredTimes(item: unknown, typed: boolean): unknown {
  if (typeof item !== 'object' || item === null || item.constructor !== Object) return item
  const fields = item as Record<string, unknown>
  let copy: Record<string, unknown> | undefined
  for (const name in fields) {
    const type = Mark.on(fields[name])
    if (!type) continue
    copy ??= { ...fields }
    copy[name] = stored(fields[name] as Date, type, typed)
  }
  return copy ?? item
}

function stored(date: Date, type: Zoneless, typed: boolean): Date {
  // Some drivers give a day as its midnight in UTC.
  const isUtc = type === 'date' ? date.getTime() % MS_PER_DAY === 0 : type === 'timestamp in UTC'
  const clock = isUtc ? date : localClock(date, type !== 'date')
  const time = clock.getTime()
  if ((type !== 'date' && !typed) || !hasFourDigitYear(time)) return clock
  return new ExactDate(type === 'date' ? DETAILS.date : DETAILS.timestamp, time)
}

/** The instant at which clocks in UTC show what those in the zone of the process do at `date`. */
function localClock(date: Date, withTime: boolean): Date {
  const clock = new Date(0)
  clock.setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate())
  if (withTime) {
    clock.setUTCHours(date.getHours(), date.getMinutes(), date.getSeconds(), date.getMilliseconds())
  }
  return clock
}
