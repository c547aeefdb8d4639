import { stringifyExact } from '../../../core/json/stringify-exact.js'
import type { Column } from './columns.js'

/** Beyond this, the zeros of a floating-point number would be harder to read than its exponent. */
const MAX_LEADING_ZEROS = 20
const TINY = /^(-?)(\d)\.?(\d*)e-(\d+)$/i
const DECIMAL = /^(-?\d+)(?:\.(\d+))?$/

/** A value as a filter takes it. */
export function plainText(value: unknown): string {
  return typeof value === 'string' ? value : stringifyExact(value ?? null)
}

/** A value as the page shows it. It is never rounded. */
export function cellText(value: unknown, column: Column): string {
  const { kind, type, scale = 0, isQuotient, item } = column
  if (typeof value === 'string') {
    return kind === 'timestamp' ? value.replace('T', ' ').replace(/([+-]\d\d):00$/, '$1') : value
  }
  const text = plainText(value)
  if (kind !== 'number') return text
  const [, whole, fraction = ''] = DECIMAL.exec(withoutExponent(text, type)) ?? []
  if (whole === undefined) return text
  // PostgreSQL pads a quotient with zeros that say nothing.
  const decimals = (isQuotient ? fraction.replace(/0+$/, '') : fraction).padEnd(scale, '0')
  const thousands = item?.aggregate ? whole.replace(/\B(?=(\d{3})+$)/g, ',') : whole
  return decimals === '' ? thousands : `${thousands}.${decimals}`
}

function withoutExponent(text: string, type: string): string {
  const [, sign, first, others, exponent] = TINY.exec(text) ?? []
  const zeros = Number(exponent) - 1
  if (!(zeros >= 0) || (zeros > MAX_LEADING_ZEROS && !type.startsWith('numeric'))) return text
  return `${sign}0.${'0'.repeat(zeros)}${first}${others}`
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
