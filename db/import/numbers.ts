// Refuses the numbers that PostgreSQL would round without a word, unless rounding was asked for,
// and those that it would refuse without naming their column.
import { shown } from '../../core/errors.js'
import { digitsOf } from '../catalog/column-types.js'
import { scaled } from './decimal.js'
import { BadValue } from './upload.js'
import type { ValueType } from './value-types.js'

export const INTEGERS = ['int2', 'int4', 'int8']
export const ROUNDING_HINT = 'To have it rounded, set _round=true.'
const FRACTION_OR_EXPONENT = /[.eE]/
const DECIMAL = /^[+-]?(\d*)\.?(\d*)(?:e([+-]?\d+))?$/i
const EXPONENT_OR_INFINITY = /[eEiI]/
const INFINITY = /^[+-]?inf(inity)?$/i
const NONZERO_DIGIT = /[1-9]/
/** How a spreadsheet shows a number of twelve digits or more, as in 1.23457E+11. */
const SHORTENED = /^-?\d\.\d{1,5}E\+1[1-8]$/

/** The decimal places that a type of number keeps. */
export function scaleOf({ name, modifier, money }: ValueType): number {
  if (INTEGERS.includes(name)) return 0
  if (money) return money.places
  return name === 'numeric' ? (digitsOf(modifier)?.scale ?? Infinity) : Infinity
}

export function wouldBeRounded(text: string, scale: number): BadValue {
  const problem = `${shown(text)} would be rounded: the column keeps ${scale} decimal places`
  return new BadValue(problem, 'BAD_RECORD', ROUNDING_HINT)
}

/** Takes a number with a decimal point. What is no number is left for PostgreSQL to refuse. */
export function numberFitter(type: ValueType, round: boolean): (text: string) => string {
  if (INTEGERS.includes(type.name)) {
    return (text) => (FRACTION_OR_EXPONENT.test(text) ? integerText(text, round) : text)
  }
  const digits = type.name === 'numeric' ? digitsOf(type.modifier) : undefined
  if (!digits) return (text) => text
  const { precision, scale } = digits
  return (text) => {
    if (!round && !fitsScale(text, scale)) throw wouldBeRounded(text, scale)
    if (fitsPrecision(text, precision, scale)) return text
    throw new BadValue(
      `numeric field overflow: ${shown(text)} is too large for numeric(${precision},${scale})`,
    )
  }
}

function fitsPrecision(text: string, precision: number, scale: number): boolean {
  const point = text.indexOf('.')
  const wholeDigits = point < 0 ? text.length : point
  // Rounding can add a digit, but only to a nine.
  const mostDigits = text[0] === '9' ? wholeDigits + 1 : wholeDigits
  if (mostDigits <= precision - scale && !EXPONENT_OR_INFINITY.test(text)) return true
  const number = scaled(text, scale)
  if (!number) return !INFINITY.test(text)
  return String(number.units).replace('-', '').length <= precision
}

function integerText(text: string, round: boolean): string {
  const integer = scaled(text, 0)
  if (!integer) return text
  if (round) return String(integer.units)
  if (!integer.exact) throw wouldBeRounded(text, 0)
  if (SHORTENED.test(text)) {
    throw new BadValue(
      `${shown(text)} looks like a longer number that a spreadsheet has rounded`,
      'AMBIGUOUS_VALUE',
      'Save the file with all its digits, or take it as it is with _round=true.',
    )
  }
  return String(integer.units)
}

function fitsScale(text: string, scale: number): boolean {
  const point = text.indexOf('.')
  const places = point < 0 ? 0 : text.length - point - 1
  if (places <= scale && !/e/i.test(text)) return true
  const [, whole = '', fraction = '', exponent = '0'] = DECIMAL.exec(text) ?? []
  const keptDigits = Math.max(0, whole.length + Number(exponent) + scale)
  return !NONZERO_DIGIT.test((whole + fraction).slice(keptDigits))
}
