import { type CellWriter, MINUS, ZERO } from './cell-writer.js'
import { countDigits, PAIRS, SAFE_UPPER_HALF, TWO_TO_32, writeAscii, writeDigits } from './write-numbers.js'

// In binary, a date is days and a timestamp is microseconds since 2000-01-01 UTC. No setting affects either.

const MICROS_PER_DAY = 86_400_000_000
const INT32_MAX = 2 ** 31 - 1
const INT32_MIN = -(2 ** 31)
const DAYS_PER_400_YEARS = 146_097
/** From 4801 BC, March 1 (earlier than any date) to 2000-01-01. Years that start in March have their leap day last. */
const DAYS_BEFORE_2000 = 17 * DAYS_PER_400_YEARS - 60
const FIRST_YEAR = -4800
/** 0001-01-01. */
const FIRST_DAY_AD = -730_119
const COLON = ':'.charCodeAt(0)
const DOT = '.'.charCodeAt(0)

/** How a format spells dates and times. */
interface TimeStyle {
  /** Between date and time. */
  separator: string
  /** After a `timestamptz`. */
  zone: string
  minusInfinity: string
}

function writeDay(days: number, out: DataView, to: number): number {
  const era = Math.floor((days + DAYS_BEFORE_2000) / DAYS_PER_400_YEARS)
  const dayOfEra = (days + DAYS_BEFORE_2000 - era * DAYS_PER_400_YEARS) | 0
  const century = ((4 * dayOfEra + 3) / DAYS_PER_400_YEARS) | 0
  const dayOfCentury = dayOfEra - century * 36_524
  const yearOfCentury = ((4 * dayOfCentury + 3) / 1461) | 0
  const dayOfYear = dayOfCentury - ((yearOfCentury * 1461) >> 2)
  const monthsSinceMarch = ((5 * dayOfYear + 2) / 153) | 0
  const nextYear = monthsSinceMarch >= 10
  const year = (FIRST_YEAR + era * 400 + century * 100 + yearOfCentury + (nextYear ? 1 : 0)) | 0
  const written = year > 0 ? year : 1 - year
  to = writeDigits(written, written < 10_000 ? 4 : countDigits(written), out, to)
  out.setUint8(to, MINUS)
  out.setUint16(to + 1, PAIRS[monthsSinceMarch + (nextYear ? -9 : 3)], true)
  out.setUint8(to + 3, MINUS)
  out.setUint16(to + 4, PAIRS[dayOfYear - (((153 * monthsSinceMarch + 2) / 5) | 0) + 1], true)
  return to + 6
}

function writeClock(micros: number, out: DataView, to: number): number {
  const seconds = (micros / 1e6) | 0
  const minutes = (seconds / 60) | 0
  const hours = (minutes / 60) | 0
  out.setUint16(to, PAIRS[hours], true)
  out.setUint8(to + 2, COLON)
  out.setUint16(to + 3, PAIRS[minutes - hours * 60], true)
  out.setUint8(to + 5, COLON)
  out.setUint16(to + 6, PAIRS[seconds - minutes * 60], true)
  const fraction = (micros - seconds * 1e6) | 0
  if (fraction === 0) return to + 8
  out.setUint8(to + 8, DOT)
  to = writeDigits(fraction, 6, out, to + 9)
  while (out.getUint8(to - 1) === ZERO) to--
  return to
}

/** Writers for the three types, without quotes. */
export function timeWriters({ separator, zone, minusInfinity }: TimeStyle): Record<'date' | 'timestamp' | 'timestamptz', CellWriter> {
  const separatorByte = separator.charCodeAt(0)
  const timestamp = (suffix: string): CellWriter => (source, at, _length, out, to) => {
    const upper = source.getInt32(at)
    let days: number
    let micros: number
    if (upper <= SAFE_UPPER_HALF && upper >= -SAFE_UPPER_HALF) {
      const total = upper * TWO_TO_32 + source.getUint32(at + 4)
      days = Math.floor(total / MICROS_PER_DAY)
      micros = total - days * MICROS_PER_DAY
    } else if (upper === INT32_MAX || upper === INT32_MIN) {
      return writeAscii(upper > 0 ? 'infinity' : minusInfinity, out, to)
    } else {
      const total = source.getBigInt64(at)
      days = Number(total / BigInt(MICROS_PER_DAY))
      micros = Number(total % BigInt(MICROS_PER_DAY))
    }
    if (micros < 0) {
      days--
      micros += MICROS_PER_DAY
    }
    to = writeDay(days, out, to)
    out.setUint8(to, separatorByte)
    to = writeAscii(suffix, out, writeClock(micros, out, to + 1))
    return days < FIRST_DAY_AD ? writeAscii(' BC', out, to) : to
  }
  const date: CellWriter = (source, at, _length, out, to) => {
    const days = source.getInt32(at)
    if (days === INT32_MAX || days === INT32_MIN) return writeAscii(days > 0 ? 'infinity' : minusInfinity, out, to)
    to = writeDay(days, out, to)
    return days < FIRST_DAY_AD ? writeAscii(' BC', out, to) : to
  }
  return { date, timestamp: timestamp(''), timestamptz: timestamp(zone) }
}
