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

export function numberFitter({ name, modifier }: Scalar): (text: string) => string {
  if (INTEGERS.includes(name))
    return (text) => (text.includes('.') ? text.replace(/^(-?\d+)\.0+$/, '$1') : text)
  if (name !== 'money' && (name !== 'numeric' || modifier < 0)) return (text) => text
  // The scale is the low 11 bits, signed, after a 4-byte header.
  const scale = name === 'money' ? MONEY_PLACES : (((modifier - 4) & 2047) ^ 1024) - 1024
  return (text) => {
    const point = text.indexOf('.')
    if (scale >= 0 && (point < 0 || text.length - point - 1 <= scale) && !/e/i.test(text))
      return text
    const [, whole = '', fraction = '', exponent = '0'] =
      /^[+-]?(\d*)\.?(\d*)(?:e([+-]?\d+))?$/i.exec(text) ?? []
    if (
      !/[1-9]/.test((whole + fraction).slice(Math.max(0, whole.length + Number(exponent) + scale)))
    )
      return text
    throw new BadValue(`${shown(text)} would be rounded: the column keeps ${scale} decimal places`)
  }
}

/** For dates, times and intervals. A `timestamptz` without a zone gets UTC, as in a filter. */
export function fitMoment(text: string, { name, modifier }: Scalar): string {
  const refuse = (loss: string): BadValue =>
    new BadValue(`${shown(text)} would lose ${loss} in a column of type ${name}`)
  const time = text.indexOf(':')
  if (
    name === 'date' &&
    time >= 0 &&
    !/[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)(Z|[+-]00(:?00)?)?$/i.test(text)
  )
    throw refuse('its time of day')
  const zone = name === 'interval' ? undefined : ZONE.exec(text)?.[1]
  if ((name === 'timestamp' || name === 'time') && zone && !/^([+-][0:]+|Z|UTC|GMT)$/i.test(zone))
    throw refuse('its time zone')
  // An interval's modifier has its fields in the upper half.
  const places = modifier < 0 ? MAX_SECOND_PLACES : Math.min(MAX_SECOND_PLACES, modifier & 0xffff)
  const fraction = text.includes('.')
    ? (time < 0 ? /\.(\d+) ?s/i : /:\d+\.(\d+)/).exec(text)?.[1]
    : undefined
  if (fraction && /[1-9]/.test(fraction.slice(places)))
    throw refuse(`the digits past ${places} decimal places`)
  return name === 'timestamptz' && !zone && /\d/.test(text) ? `${text} +00` : text
}

export function fitByte(text: string): string {
  if (Buffer.byteLength(text) > 1 && !/^\\[0-3][0-7]{2}$/.test(text))
    throw new BadValue(`${shown(text)} would be cut: the column keeps one byte`)
  return text
}
