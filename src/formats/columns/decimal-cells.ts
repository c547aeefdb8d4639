// Turns the text of `numeric` and `money` cells into decimals of 128 bits, or into doubles.

import { textAt } from '../../../core/bytes/cell-writer.js'
import { minorUnits, minorUnitsOfText } from '../money.js'
import type { FixedType } from './cells.js'
import { unfit } from './field-types.js'

const WORD = 2 ** 32
const [MINUS, POINT, ZERO] = Buffer.from('-.0')
/** A double holds every integer of this many digits. */
const SAFE_DIGITS = 15
const POWERS_OF_TEN = Array.from({ length: SAFE_DIGITS }, (_, power) => Number(`1e${power}`))

/** The digits of a decimal as one integer, or NaN unless it is short and has the full scale. */
function shortDecimal(source: DataView, at: number, end: number, scale: number): number {
  const isNegative = source.getUint8(at) === MINUS
  if (isNegative) at++
  const point = scale > 0 ? end - scale - 1 : -1
  if (end - at > SAFE_DIGITS) return NaN
  if (scale > 0 && (point < at || source.getUint8(point) !== POINT)) return NaN
  let value = 0
  for (; at < end; at++) {
    if (at === point) continue
    const digit = source.getUint8(at) - ZERO
    if (digit < 0 || digit > 9) return NaN
    value = value * 10 + digit
  }
  return isNegative ? -value : value
}

const DECIMAL = /^(-?\d+)(?:\.(\d+))?(?:e([+-]?\d{1,3}))?$/i

/** The number times ten to the power of `scale`, if that is an integer within the precision. */
export function scaledDecimal(text: string, precision: number, scale: number): bigint | undefined {
  const match = DECIMAL.exec(text)
  if (!match) return undefined
  const [, whole, fraction = '', exponent = '0'] = match
  const digits = BigInt(whole + fraction)
  const shift = scale - fraction.length + Number(exponent)
  const factor = 10n ** BigInt(Math.abs(shift))
  if (shift < 0 && digits % factor !== 0n) return undefined
  const scaled = shift < 0 ? digits / factor : digits * factor
  const limit = 10n ** BigInt(precision)
  return scaled < limit && scaled > -limit ? scaled : undefined
}

function setShort(words: Int32Array, word: number, value: number): void {
  const sign = value < 0 ? -1 : 0
  words[word] = value
  words[word + 1] = Math.floor(value / WORD)
  words[word + 2] = sign
  words[word + 3] = sign
}

function setLong(view: DataView, word: number, value: bigint): void {
  view.setBigUint64(4 * word, value, true)
  view.setBigInt64(4 * word + 8, value >> 64n, true)
}

export const fillDecimals: FixedType['fill'] = ({ source, starts, count }, out, to, field) => {
  const { words, view } = out
  const { precision, scale } = field
  const limit = 10 ** precision
  for (let row = 0; row < count; row++) {
    const at = starts[row]
    if (at < 0) continue
    const word = (to >> 2) + 4 * row
    const length = source.getInt32(at - 4)
    const short = shortDecimal(source, at, at + length, scale)
    if (Math.abs(short) < limit) {
      setShort(words, word, short)
      continue
    }
    const text = textAt(source, at, length)
    const scaled = scaledDecimal(text, precision, scale)
    if (scaled === undefined) throw unfit(field, `${text} as a decimal(${precision}, ${scale})`)
    setLong(view, word, scaled)
  }
}

export const fillMoney: FixedType['fill'] = ({ source, starts, count }, out, to, field) => {
  for (let row = 0; row < count; row++) {
    const at = starts[row]
    if (at < 0) continue
    const word = (to >> 2) + 4 * row
    const length = source.getInt32(at - 4)
    const short = minorUnits(source, at, length)
    if (Number.isSafeInteger(short)) {
      setShort(out.words, word, short)
      continue
    }
    const text = textAt(source, at, length)
    const units = minorUnitsOfText(text, field.scale)
    if (units === undefined) throw unfit(field, `${text} as a decimal`)
    setLong(out.view, word, units)
  }
}

/** NaN unless it has few digits. A division of two exact doubles gives the nearest one. */
function shortDouble(source: DataView, at: number, end: number): number {
  if (end - at > SAFE_DIGITS) return NaN
  let point = end - 1
  while (point >= at && source.getUint8(point) !== POINT) point--
  const scale = point < at ? 0 : end - point - 1
  return shortDecimal(source, at, end, scale) / POWERS_OF_TEN[scale]
}

export const fillDoubles: FixedType['fill'] = ({ source, starts, count }, { view }, to, field) => {
  for (let row = 0; row < count; row++) {
    const at = starts[row]
    if (at < 0) continue
    const length = source.getInt32(at - 4)
    let value = shortDouble(source, at, at + length)
    if (Number.isNaN(value)) {
      const text = textAt(source, at, length)
      value = Number(text)
      const isLost = value === 0 || !Number.isFinite(value)
      if (isLost && /^[^e]*[1-9]/i.test(text)) {
        throw unfit(field, "a number out of a double's range")
      }
    }
    view.setFloat64(to + 8 * row, value, true)
  }
}
