// The digits of decimal numbers: whether a cell keeps them, and how they are rounded if it does not.

import { viewOf } from '../../../core/bytes/cell-writer.js'
import { MAX_DIGITS } from './limits.js'
import { MAX_DECIMALS, STYLE } from './styles.js'

/** Excel has no subnormal numbers, and takes none from 1e308 on. */
const SMALLEST_NUMBER = 2.2251e-308
const LARGEST_NUMBER = 9.99999999999999e307
/** Rounding leaves so many decimals as they are. */
const KEPT_DECIMALS = 4

const DECIMAL = /^-?(?<whole>\d+)(?:\.(?<fraction>\d+))?(?<exponent>e[+-]?\d+)?$/i
const [MINUS, DOT, ZERO, FIVE, NINE] = Buffer.from('-.059')

/** Where numbers are spelled. `copyText` reads the four bytes before a short text. */
export const SPELLED_AT = 4
const MAX_SPELLED_BYTES = 40
export const SPELLED = viewOf(Buffer.alloc(2 * MAX_SPELLED_BYTES))

export function isInRange(value: number): boolean {
  const size = Math.abs(value)
  return size === 0 || (size >= SMALLEST_NUMBER && size <= LARGEST_NUMBER)
}

/** How many digits follow the point, or -1 if the number is not written in digits alone. */
export function decimalsOf(source: DataView, at: number, length: number): number {
  const end = at + length
  let decimals = 0
  for (let index = source.getUint8(at) === MINUS ? at + 1 : at; index < end; index++) {
    const byte = source.getUint8(index)
    if (byte === DOT) decimals = end - index - 1
    else if (byte < ZERO || byte > NINE) return -1
  }
  return decimals
}

/** The same, but also -1 if the number may have too many digits. */
export function decimalsOfShort(source: DataView, at: number, length: number): number {
  return length <= MAX_DIGITS ? decimalsOf(source, at, length) : -1
}

/** The style of a decimal number, if a cell keeps all its digits. */
export function decimalStyle(text: string): number | undefined {
  const parts = DECIMAL.exec(text)?.groups
  if (!parts) return undefined
  const { whole, fraction = '', exponent } = parts
  let needed = fraction.length
  while (fraction[needed - 1] === '0') needed--
  const digits = (whole + fraction.slice(0, needed)).replace(/^0+/, '')
  if (digits.length > MAX_DIGITS) return undefined

  const value = Number(text)
  const underflows = value === 0 && digits !== ''
  if (underflows || !isInRange(value)) return undefined
  if (exponent !== undefined || needed > MAX_DECIMALS) return STYLE.general
  // A quotient comes with many more zeros than anyone meant.
  const isPadded = whole.length + fraction.length > MAX_DIGITS
  return STYLE.fixed + (isPadded ? needed : fraction.length)
}

/** The number with as many digits as a cell keeps, unless that drops one of its first decimals. */
export function rounded(text: string): number | undefined {
  const parts = DECIMAL.exec(text)?.groups
  if (!parts) return undefined
  const { whole, fraction = '', exponent = 'e0' } = parts
  const digits = (whole + fraction).replace(/^0+/, '')
  const dropped = digits.slice(MAX_DIGITS)
  // The power of ten of the last digit that is kept.
  const power = Number(exponent.slice(1)) - fraction.length + dropped.length
  if (/[1-9]/.test(dropped.slice(0, Math.max(power + KEPT_DECIMALS, 0)))) return undefined
  const kept = Number(digits.slice(0, MAX_DIGITS)) + (dropped >= '5' ? 1 : 0)
  const size = Number(`${kept}e${power}`)
  if (size === 0 || !isInRange(size)) return undefined
  return text[0] === '-' ? -size : size
}

/**
 * Does what `rounded` does for the usual quotient in a DataRow, which about halves the time of a
 * column of those. It gives the length in `SPELLED`, or 0 for any other number.
 */
export function spellRounded(source: DataView, at: number, length: number): number {
  let kept = 0
  let point = Infinity
  for (let digits = 0; digits < MAX_DIGITS; kept++) {
    if (kept === length || kept === MAX_SPELLED_BYTES) return 0
    const byte = source.getUint8(at + kept)
    SPELLED.setUint8(SPELLED_AT + kept, byte)
    if (byte === DOT) point = kept
    else if (byte > ZERO || digits > 0) digits++
  }
  let end = length
  while (end > kept && source.getUint8(at + end - 1) === ZERO) end--
  if (end === kept || kept - point <= KEPT_DECIMALS) return 0
  if (source.getUint8(at + kept) < FIVE) return kept

  // The nines at the end become zeros, which need not be written.
  while (source.getUint8(at + kept - 1) === NINE) kept--
  if (kept - 1 === point) return 0
  SPELLED.setUint8(SPELLED_AT + kept - 1, source.getUint8(at + kept - 1) + 1)
  return kept
}

/** Puts a safe integer in `SPELLED`, with a point before its last `scale` digits. Gives the length. */
export function spellAmount(units: number, scale: number): number {
  let left = Math.abs(units)
  let digits = 1
  for (let limit = 10; limit <= left || digits <= scale; limit *= 10) digits++
  const length = digits + Number(scale > 0) + Number(units < 0)
  let to = SPELLED_AT + length
  for (let place = 0; place < digits; place++) {
    if (place === scale && scale > 0) SPELLED.setUint8(--to, DOT)
    const rest = Math.floor(left / 10)
    SPELLED.setUint8(--to, ZERO + left - rest * 10)
    left = rest
  }
  if (units < 0) SPELLED.setUint8(SPELLED_AT, MINUS)
  return length
}
