// With `--timestamp-zone`, a `timestamp` column takes what a `timestamptz` does, and stores what that
// zone's clocks showed. COPY converts nothing, so that is worked out here, by PostgreSQL's offsets.

import { shown } from '../../core/errors.js'
import type { ZoneOffsets } from '../../core/rows/zone-offsets.js'
import { BadValue } from './upload.js'

/** A zone's `name` is one that PostgreSQL reads after a time. */
export interface ImportZone {
  name: string
  offsets: ZoneOffsets
}

const DAY = 86_400
const INFINITY = /^[+-]?infinity$/i
const TIME = String.raw`(?<hour>[01]?\d|2[0-3]):(?<minute>[0-5]\d)(?::(?<second>[0-5]\d)(?<fraction>\.\d+)?)?(?: (?<half>[AP])M)?`
const MOMENT = new RegExp(String.raw`^(?<date>\d{4}-\d\d-\d\d)(?:[T ]${TIME})? *(?<zone>\S+)$`)
const OFFSET =
  /^(?:Z|UTC|GMT|(?<sign>[+-])(?<hours>0?\d|1[0-5])(?::?(?<minutes>[0-5]\d)(?::(?<seconds>[0-5]\d))?)?)$/i

/** `instant` is `original` with its offset, or with the name of the upload's own zone. */
export function onClockOf(
  stored: ImportZone,
  instant: string,
  original: string,
  own: ImportZone | undefined,
): string {
  if (INFINITY.test(instant)) return instant
  const parts = MOMENT.exec(instant)?.groups ?? {}
  const clock = secondsOf(parts)
  const offset = own && parts.zone === own.name ? offsetOfClock(clock, own) : offsetIn(parts.zone)
  if (Number.isNaN(clock - offset)) {
    throw new BadValue(
      `${shown(original)} cannot be converted to the clock of ${stored.name}. ` +
        'Write a valid time as YYYY-MM-DD HH:MM:SS, with an offset such as +01:00 or none',
    )
  }
  const storedOffset = stored.offsets.offsetAt(clock - offset)
  const storedClock = clock - offset + storedOffset
  if (offsetOfClock(storedClock, stored) !== storedOffset) {
    throw new BadValue(
      `${shown(original)} is a time that the clocks of ${stored.name} show twice, ` +
        'and a timestamp column can hold only the later one',
    )
  }
  return new Date(storedClock * 1000).toISOString().replace('.000Z', parts.fraction ?? '')
}

/** Since the clock showed 1970. `NaN` if there is no such time. */
function secondsOf({ date, hour, minute, second, half }: Partial<Record<string, string>>): number {
  const midnight = new Date(`${date}T00:00Z`)
  const isDay = midnight.getUTCDate() === Number(date?.slice(-2))
  if (!isDay || (half && Number(hour) > 12)) return NaN
  const hours = half ? (Number(hour) % 12) + (half === 'P' ? 12 : 0) : hour
  return midnight.getTime() / 1000 + inSeconds(hours, minute, second)
}

function offsetIn(zone = ''): number {
  const parts = OFFSET.exec(zone)?.groups
  if (!parts) return NaN
  return (parts.sign === '-' ? -1 : 1) * inSeconds(parts.hours, parts.minutes, parts.seconds)
}

function inSeconds(hours: string | number = 0, minutes = '0', seconds = '0'): number {
  return Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)
}

/** As PostgreSQL has it: the new offset for a time that is repeated, and the old for a skipped one. */
function offsetOfClock(clock: number, { offsets }: ImportZone): number {
  if (Number.isNaN(clock)) return NaN
  const later = offsets.offsetAt(clock + DAY)
  return offsets.offsetAt(clock - later) === later ? later : offsets.offsetAt(clock - DAY)
}
