import { shown } from '../../core/errors.js'
import { decimalText, scaled } from './decimal.js'
import { plainInterval } from './interval-notation.js'
import { checkFraction, wouldLose } from './moments.js'
import { ROUNDING_HINT } from './numbers.js'
import { BadValue } from './upload.js'
import { DURATION_UNITS, type ValueOptions } from './value-options.js'
import type { ValueType } from './value-types.js'

const NANOSECONDS = {
  d: 86_400_000_000_000n,
  h: 3_600_000_000_000n,
  min: 60_000_000_000n,
  s: 1_000_000_000n,
  ms: 1_000_000n,
  us: 1000n,
  ns: 1n,
}
const PLACES = 9
const BILLION = 1_000_000_000n
/** The fraction in `02:30:00.5`, and in `1.5 seconds`. */
const FRACTION = /:\d+\.(\d+)|\.(\d+) ?s/i
const SMALL_UNITS = /(?<![\d.])([\d.]+) ?(?:(ms|millis)|us|micros)/gi
const FRACTION_OF_YEARS = /(?<![\d.])(\d*\.\d+) ?y/i
const MONTHS_IN_YEAR = 12n
/** Of a minute or more. In ISO 8601, an `M` before the `T` is a month. */
const LARGE_FRACTIONS =
  /(?<digits>\.\d+) ?(?:(?<month>mon|(?<=^[+-]?P[^T]*)M)|(?<minute>min|m(?![a-z]))|(?<hour>h)|(?<day>d(?!ec))|(?<week>w))/gi
/** PostgreSQL takes a month for 30 days when it hands a fraction down. */
const MICROSECONDS: Record<string, number | undefined> = {
  minute: 60e6,
  hour: 3600e6,
  day: 86_400e6,
  week: 7 * 86_400e6,
  month: 30 * 86_400e6,
}

/**
 * The fields at which a type such as `interval day to hour` can end, smallest first: each one's bit
 * in the upper half of the modifier, and what shows that a text has something smaller.
 */
const LAST_FIELDS = [
  { name: 'second', bit: 1 << 12, smaller: undefined },
  { name: 'minute', bit: 1 << 11, smaller: /:\d+:[0.]*[1-9]|[1-9]0* ?(s|ms|us|millis|micros)/i },
  { name: 'hour', bit: 1 << 10, smaller: /:[0.]*[1-9]|[1-9]0* ?(s|ms|us|mi|m\b)|\.0*[1-9]\d* ?h/i },
  {
    name: 'day',
    bit: 1 << 3,
    smaller: /[1-9]0*:|:[0.]*[1-9]|[1-9]0* ?(h|s|ms|us|mi|m\b)|\.0*[1-9]/i,
  },
  {
    name: 'month',
    bit: 1 << 1,
    smaller: /[1-9]0*:|:[0.]*[1-9]|[1-9]0* ?(w|d\b|day|h|s|ms|us|mi)/i,
  },
  {
    name: 'year',
    bit: 1 << 2,
    smaller: /[1-9]0*:|:[0.]*[1-9]|[1-9]0* ?(w|d\b|day|h|s|m|us)|\.0*[1-9]/i,
  },
]

/** As hours, minutes and seconds, which every version of PostgreSQL reads exactly. */
function clockText(nanoseconds: bigint): string {
  const size = nanoseconds < 0n ? -nanoseconds : nanoseconds
  const minutes = String((size % NANOSECONDS.h) / NANOSECONDS.min).padStart(2, '0')
  const seconds = decimalText(size % NANOSECONDS.min, PLACES)
  return `${nanoseconds < 0n ? '-' : ''}${size / NANOSECONDS.h}:${minutes}:${seconds}`
}

/** The digits after the point of each part of an interval that is in seconds or less. */
function secondFractions(text: string): string[] {
  const [, inClock, inSeconds] = FRACTION.exec(text) ?? []
  const small = Array.from(text.matchAll(SMALL_UNITS), ([, count, isMilliseconds]) => {
    const nanoseconds = scaled(count, isMilliseconds ? 6 : 3)?.units ?? 0n
    return decimalText(nanoseconds, PLACES).slice(-PLACES)
  })
  return [inClock ?? inSeconds ?? '', ...small]
}

/** The microseconds that each fraction of a larger unit hands down, as `1.5 minutes` does. */
function handedDown(text: string): number[] {
  if (!text.includes('.')) return []
  return Array.from(text.matchAll(LARGE_FRACTIONS), ({ groups: { digits, ...units } = {} }) => {
    const unit = Object.keys(units).find((name) => units[name]) as string
    return Math.round(Number(digits) * (MICROSECONDS[unit] as number))
  })
}

/** PostgreSQL keeps a fraction of a year only as whole months. */
function checkYears(text: string): void {
  const years = scaled(FRACTION_OF_YEARS.exec(text)?.[1] ?? '', PLACES)
  if (years && (years.units * MONTHS_IN_YEAR) % BILLION !== 0n) {
    throw wouldLose(text, 'a part of a month', 'interval', ROUNDING_HINT)
  }
}

/** PostgreSQL takes a bare number for seconds, where pandas means milliseconds and Go nanoseconds. */
export function intervalReader(type: ValueType, options: ValueOptions): (text: string) => string {
  const fields = type.modifier >> 16
  const last = LAST_FIELDS.find(({ bit }) => fields & bit) ?? LAST_FIELDS[0]
  // As in `interval day`.
  const unit = fields === last.bit ? last.name : undefined

  const withUnit = (text: string): string => {
    const count = scaled(text.trim(), PLACES)?.units
    if (!count) return text
    if (options.durations === 'd') return `${decimalText(count, PLACES)} days`
    if (options.durations) return clockText((count * NANOSECONDS[options.durations]) / BILLION)
    if (unit) return `${text} ${unit}`
    throw new BadValue(
      `${shown(text)} does not say its unit. ` +
        `Settle it with _durations=UNIT, which is one of ${DURATION_UNITS.join(', ')}`,
      'AMBIGUOUS_VALUE',
    )
  }

  return (original) => {
    const text = plainInterval(withUnit(original))
    const parts = handedDown(text)
    const step = MICROSECONDS[last.name] ?? 1
    if (last.smaller?.test(text) || parts.some((part) => part % step !== 0)) {
      throw wouldLose(original, 'its smaller units', `interval ${last.name}`)
    }
    if (options.round) return text
    checkYears(text)
    const ofParts = parts.map((part) => String(part % 1e6).padStart(6, '0'))
    for (const fraction of [...secondFractions(text), ...ofParts]) {
      checkFraction(original, fraction, type)
    }
    return text
  }
}
