// Checks that refuse what PostgreSQL would round or drop without a word.
import { shown } from '../../core/errors.js'
import { BadValue } from './upload.js'
import type { ValueType } from './value-types.js'

type Scalar = Pick<ValueType, 'name' | 'modifier'>

export const INTEGERS = ['int2', 'int4', 'int8']
const MAX_SECOND_PLACES = 6
const MONEY_PLACES = 2
/** After a time of day: an offset, or a name that is no half of the day and no era. */
const ZONE = /:[\d.]+(?![\d.:]) ?(?:[AP]M ?)?([+-][\d:]+|(?!(?:[AP]M|BC|AD)\b)[A-Z][\w/]*)/i
const UTC = /^([+-][0:]+|Z|UTC|GMT)$/i
const ENDS_AT_MIDNIGHT = /[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)(Z|[+-]00(:?00)?)?$/i
/** The fraction in `02:30:00.5`, and in `1.5 seconds`. */
const CLOCK_FRACTION = /:\d+\.(\d+)/
const SECONDS_FRACTION = /\.(\d+) ?s/i
const ZERO_FRACTION = /^(-?\d+)\.0+$/
const DECIMAL = /^[+-]?(\d*)\.?(\d*)(?:e([+-]?\d+))?$/i
const NONZERO_DIGIT = /[1-9]/
const OCTAL_BYTE = /^\\[0-3][0-7]{2}$/

export function numberFitter({ name, modifier }: Scalar): (text: string) => string {
  if (INTEGERS.includes(name)) {
    return (text) => (text.includes('.') ? text.replace(ZERO_FRACTION, '$1') : text)
  }
  const hasScale = name === 'money' || (name === 'numeric' && modifier >= 0)
  if (!hasScale) return (text) => text
  const scale = name === 'money' ? MONEY_PLACES : numericScale(modifier)
  return (text) => {
    if (fitsScale(text, scale)) return text
    throw new BadValue(`${shown(text)} would be rounded: the column keeps ${scale} decimal places`)
  }
}

/** The scale is the low 11 bits, signed, after a 4-byte header. */
function numericScale(modifier: number): number {
  const bits = (modifier - 4) & 0x7ff
  return (bits ^ 0x400) - 0x400
}

function fitsScale(text: string, scale: number): boolean {
  const point = text.indexOf('.')
  const places = point < 0 ? 0 : text.length - point - 1
  if (places <= scale && !/e/i.test(text)) return true
  const [, whole = '', fraction = '', exponent = '0'] = DECIMAL.exec(text) ?? []
  const keptDigits = Math.max(0, whole.length + Number(exponent) + scale)
  return !NONZERO_DIGIT.test((whole + fraction).slice(keptDigits))
}

/** For dates, times and intervals. A `timestamptz` without a zone gets UTC, as in a filter. */
export function fitMoment(text: string, { name, modifier }: Scalar): string {
  const refuse = (loss: string): BadValue =>
    new BadValue(`${shown(text)} would lose ${loss} in a column of type ${name}`)
  const hasClock = text.includes(':')
  if (name === 'date' && hasClock && !ENDS_AT_MIDNIGHT.test(text)) throw refuse('its time of day')

  const zone = name === 'interval' ? undefined : ZONE.exec(text)?.[1]
  const dropsZone = name === 'timestamp' || name === 'time'
  if (dropsZone && zone && !UTC.test(zone)) throw refuse('its time zone')

  if (text.includes('.')) {
    const places = secondPlaces(modifier)
    const fraction = (hasClock ? CLOCK_FRACTION : SECONDS_FRACTION).exec(text)?.[1] ?? ''
    if (NONZERO_DIGIT.test(fraction.slice(places))) {
      throw refuse(`the digits past ${places} decimal places`)
    }
  }
  // A word such as `infinity` takes no zone.
  const needsZone = name === 'timestamptz' && !zone && /\d/.test(text)
  return needsZone ? `${text} +00` : text
}

function secondPlaces(modifier: number): number {
  // An interval's modifier has its fields in the upper half.
  return modifier < 0 ? MAX_SECOND_PLACES : Math.min(MAX_SECOND_PLACES, modifier & 0xffff)
}

export function fitByte(text: string): string {
  if (Buffer.byteLength(text) > 1 && !OCTAL_BYTE.test(text)) {
    throw new BadValue(`${shown(text)} would be cut: the column keeps one byte`)
  }
  return text
}
