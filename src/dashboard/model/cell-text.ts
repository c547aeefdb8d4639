import { stringifyExact } from '../../../core/json/stringify-exact.js'
import type { Column } from './columns.js'

/** The most that `toFixed` takes. */
const MAX_FIXED_PLACES = 100
const DECIMAL = /^(-?\d+)(?:\.(\d+))?$/

/** A value as a filter takes it. */
export function plainText(value: unknown): string {
  return typeof value === 'string' ? value : stringifyExact(value ?? null)
}

/** A value as the page shows it. No digit is ever dropped. */
export function cellText(value: unknown, { kind, scale = 0, item }: Column): string {
  if (typeof value === 'string') {
    return kind === 'timestamp' ? value.replace('T', ' ').replace(/([+-]\d\d):00$/, '$1') : value
  }
  const text = plainText(value)
  if (kind !== 'number') return text
  if (scale > 0 && typeof value === 'number' && text.includes('e-')) {
    return value.toFixed(Math.min(scale, MAX_FIXED_PLACES))
  }
  const [, whole, fraction = ''] = DECIMAL.exec(text) ?? []
  if (whole === undefined) return text
  const decimals = fraction.padEnd(scale, '0')
  const thousands = item?.aggregate ? whole.replace(/\B(?=(\d{3})+$)/g, ',') : whole
  return decimals === '' ? thousands : `${thousands}.${decimals}`
}

/** JSON with a line for each member. It works on the text, so that numbers keep their digits. */
export function indented(json: string): string {
  let depth = 0
  const newLine = (): string => `\n${'  '.repeat(depth)}`
  return json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|\{\}|\[\]|[{}[\],:]/g, (token) => {
    if (token === '{' || token === '[') depth++
    if (token === '}' || token === ']') depth--
    if (token === '{' || token === '[' || token === ',') return token + newLine()
    if (token === '}' || token === ']') return newLine() + token
    return token === ':' ? ': ' : token
  })
}

export const grouped = (value: number): string => Math.round(value).toLocaleString('en')
export const compact = (value: number): string =>
  value.toLocaleString('en', { notation: 'compact', maximumSignificantDigits: 3 })
