import { ExactNumber, isJsonNumber } from '../../core/json/exact-number.js'
import {
  jsonValue,
  quote,
  stringifyExact,
  UnwritableValue,
} from '../../core/json/stringify-exact.js'

/**
 * Gives `undefined` for a value that is not of its type. With `convert`, also takes what means the
 * same in another type.
 */
export type TypeWriter = (value: unknown, convert: boolean) => string | undefined

export const isNumber = (value: unknown): boolean =>
  typeof value === 'number' || typeof value === 'bigint' || value instanceof ExactNumber

export const SCALARS: Record<string, TypeWriter> = {
  null: (value) => (value === null ? 'null' : undefined),
  boolean: (value) => (typeof value === 'boolean' ? `${value}` : undefined),
  string(value, convert) {
    if (typeof value === 'string') return quote(value)
    const hasText = isNumber(value) || typeof value === 'boolean'
    return convert && hasText ? `"${value}"` : undefined
  },
  integer(value, convert) {
    if (Number.isInteger(value)) return `${value}`
    const mayBeDigits = isNumber(value) || (convert && typeof value === 'string')
    return mayBeDigits && /^-?(0|[1-9]\d*)$/.test(`${value}`) ? `${value}` : undefined
  },
  number(value, convert) {
    if (isNumber(value)) return stringifyExact(value)
    if (!convert || typeof value !== 'string') return undefined
    if (isJsonNumber(value)) return value
    return /^(NaN|-?Infinity)$/.test(value) ? `"${value}"` : undefined
  },
}

/**
 * The day that a date stands for, if it is a midnight in UTC or, as `pg` makes them, in the
 * process's time zone.
 */
export function dayOf(date: Date): unknown {
  const text = jsonValue(date) as string
  if (!text.includes('T')) return text
  const midnights = [text, new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toJSON()]
  const day = midnights
    .map((moment) => /^(.*)T00:00:00(\.000)?(Z|\+00:00)?$/.exec(moment)?.[1])
    .find(Boolean)
  if (day === undefined) throw new UnwritableValue('has a time of day, but the schema says date')
  return day
}
