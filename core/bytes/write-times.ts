import type { CellStyle, CellWriter } from '../rows/row-layout.js'
import type { ZoneOffsets } from '../rows/zone-offsets.js'
import { packWords, writeAscii } from './cell-writer.js'
import { readSafeInt8, writeDigits, writeInteger } from './write-numbers.js'

// In binary, a date is days and a timestamp is microseconds since 2000-01-01 UTC. No setting
// affects either.

const MICROS_PER_DAY = 86_400_000_000
const SECONDS_PER_DAY = 86_400
export const DAYS_FROM_1970_TO_2000 = 10_957
const INT32_MAX = 2 ** 31 - 1
const INT32_MIN = -(2 ** 31)
const DAYS_PER_400_YEARS = 146_097
const DAYS_PER_4_YEARS = 1461
/**
 * From 4801 BC, March 1 (earlier than any date) to 2000-01-01. Years that start in March have their
 * leap day last.
 */
const DAYS_BEFORE_2000 = 17 * DAYS_PER_400_YEARS - 60
const FIRST_YEAR = -4800
const DAYS_FROM_MARCH_TO_JANUARY = 306
/** 0001-01-01. */
const FIRST_DAY_AD = -730_119
const [DOT, ZERO, PLUS, MINUS] = Buffer.from('.0+-')

/** `-MM-DD`, by the days since March 1. */
const MONTHS_AND_DAYS = Float64Array.from(
  { length: 366 },
  (_, days) => packWords(new Date(Date.UTC(2003, 2, 1 + days)).toISOString().slice(4, 10))[0],
)
/** `HH:MM:`, by the minutes since midnight. */
const HOURS_AND_MINUTES = Float64Array.from(
  { length: 24 * 60 },
  (_, minutes) => packWords(new Date(minutes * 60_000).toISOString().slice(11, 17))[0],
)

/** How a format spells dates and times. */
interface TimeStyle {
  /** Between date and time. */
  separator: string
  /** The offset of UTC, which shows whether offsets of whole hours have minutes. */
  utc: '+00' | '+00:00'
  minusInfinity: string
}

export function writeDay(days: number, out: DataView, to: number): number {
  const era = Math.floor((days + DAYS_BEFORE_2000) / DAYS_PER_400_YEARS) | 0
  // Counted in quarters of a day, all centuries are equally long, and so are all years.
  const inEra = ((days + DAYS_BEFORE_2000 - Math.imul(era, DAYS_PER_400_YEARS)) << 2) | 3
  const century = (inEra / DAYS_PER_400_YEARS) | 0
  const inCentury = (inEra - Math.imul(century, DAYS_PER_400_YEARS)) | 3
  const yearOfCentury = (inCentury / DAYS_PER_4_YEARS) | 0
  const dayOfYear = (inCentury - Math.imul(yearOfCentury, DAYS_PER_4_YEARS)) >> 2
  const year =
    (FIRST_YEAR +
      Math.imul((era << 2) + century, 100) +
      yearOfCentury +
      (dayOfYear < DAYS_FROM_MARCH_TO_JANUARY ? 0 : 1)) |
    0
  const shown = year > 0 ? year : 1 - year
  to = year < 10_000 ? writeDigits(shown, 4, out, to) : writeInteger(year, out, to)
  out.setFloat64(to, MONTHS_AND_DAYS[dayOfYear], true)
  return (to + 6) | 0
}

export function writeClock(seconds: number, micros: number, out: DataView, to: number): number {
  const minutes = (seconds / 60) | 0
  out.setFloat64(to, HOURS_AND_MINUTES[minutes], true)
  to = writeDigits((seconds - Math.imul(minutes, 60)) | 0, 2, out, (to + 6) | 0)
  if (micros === 0) return to
  const hundredths = (micros / 10_000) | 0
  out.setUint8(to, DOT)
  to = writeDigits(hundredths, 2, out, (to + 1) | 0)
  to = writeDigits((micros - Math.imul(hundredths, 10_000)) | 0, 4, out, to)
  while (out.getUint8(to - 1) === ZERO) to--
  return to
}

/** As PostgreSQL does, it leaves out seconds that are zero, and perhaps minutes too. */
function writeOffset(offset: number, alwaysMinutes: boolean, out: DataView, to: number): number {
  const size = Math.abs(offset) | 0
  const minutes = (size / 60) | 0
  const seconds = (size - Math.imul(minutes, 60)) | 0
  out.setUint8(to, offset < 0 ? MINUS : PLUS)
  out.setFloat64((to + 1) | 0, HOURS_AND_MINUTES[minutes], true)
  if (seconds !== 0) return writeDigits(seconds, 2, out, to + '+00:00:'.length)
  return (to + (alwaysMinutes || minutes % 60 !== 0 ? '+00:00'.length : '+00'.length)) | 0
}

/** Styles for the three types, without quotes. */
export function timeStyles({
  separator,
  utc,
  minusInfinity,
}: TimeStyle): Record<'date' | 'timestamp' | 'timestamptz', CellStyle> {
  const separatorByte = separator.charCodeAt(0)
  const [packedUtc] = packWords(utc)
  const alwaysMinutes = utc.includes(':')
  /** Without a zone, it writes the time as it is, and then `utcLength` characters of `utc`. */
  const timestamp =
    (utcLength: number, zone?: ZoneOffsets): CellWriter =>
    (source, at, _length, out, to) => {
      const total = readSafeInt8(source, at)
      let days = Math.floor(total / MICROS_PER_DAY)
      let micros = total - days * MICROS_PER_DAY
      if (Number.isNaN(total)) {
        const upper = source.getInt32(at)
        if (upper === INT32_MAX || upper === INT32_MIN) {
          return writeAscii(upper > 0 ? 'infinity' : minusInfinity, out, to)
        }
        days = Number(source.getBigInt64(at) / BigInt(MICROS_PER_DAY))
        micros = Number(source.getBigInt64(at) % BigInt(MICROS_PER_DAY))
      }
      if (micros < 0) {
        days--
        micros += MICROS_PER_DAY
      }
      let seconds = (micros / 1e6) | 0
      const fraction = (micros - seconds * 1e6) | 0
      let offset = 0
      if (zone !== undefined) {
        offset = zone.offsetAt((days + DAYS_FROM_1970_TO_2000) * SECONDS_PER_DAY + seconds)
        seconds = (seconds + offset) | 0
        if (seconds < 0) {
          days--
          seconds += SECONDS_PER_DAY
        } else if (seconds >= SECONDS_PER_DAY) {
          days++
          seconds -= SECONDS_PER_DAY
        }
      }
      to = writeDay(days | 0, out, to)
      out.setUint8(to, separatorByte)
      to = writeClock(seconds, fraction, out, (to + 1) | 0)
      if (zone === undefined) {
        out.setFloat64(to, packedUtc, true)
        to = (to + utcLength) | 0
      } else {
        to = writeOffset(offset, alwaysMinutes, out, to)
      }
      return days < FIRST_DAY_AD ? writeAscii(' BC', out, to) : to
    }
  const date: CellWriter = (source, at, _length, out, to) => {
    const days = source.getInt32(at)
    if (days === INT32_MAX || days === INT32_MIN) {
      return writeAscii(days > 0 ? 'infinity' : minusInfinity, out, to)
    }
    to = writeDay(days, out, to)
    return days < FIRST_DAY_AD ? writeAscii(' BC', out, to) : to
  }
  return {
    date: { write: date },
    timestamp: { write: timestamp(0) },
    timestamptz: { write: timestamp(utc.length), inZone: (zone) => timestamp(0, zone) },
  }
}
