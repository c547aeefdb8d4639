// PostgreSQL reads money by the database's lc_monetary, and skips that locale's group mark wherever
// it stands. So no amount reaches it as it was written: each is read here, and written anew.
import { shown } from '../../core/errors.js'
import { NEGATIVE } from './amounts.js'
import type { Conventions } from './conventions.js'
import { decimalText, scaled } from './decimal.js'
import { checkScalarLength } from './long-text.js'
import type { MoneyFormat } from './money-format.js'
import { wouldBeRounded } from './numbers.js'
import { BadValue } from './upload.js'

const SPECIAL_IN_PATTERN = /[\\^$.*+?()[\]{}|]/g

/** Takes a number with a decimal point. */
export function moneyFitter(format: MoneyFormat, round: boolean): (text: string) => string {
  const { places, decimalMark, currency } = format
  return (text) => {
    const amount = scaled(text, places)
    if (!amount) {
      throw new BadValue(`${shown(text)} is not an amount in the database's currency, ${currency}`)
    }
    if (!amount.exact && !round) throw wouldBeRounded(text, places)
    return decimalText(amount.units, places, decimalMark)
  }
}

/**
 * Gives an amount as a number with a decimal point. An export has money as the database writes it,
 * whatever mark its other numbers have, so such an amount says nothing about the file's convention.
 */
export function amountReader(
  format: MoneyFormat,
  conventions: Conventions,
  readNumber: (text: string) => string,
): (text: string) => string {
  const { currency, groupMark, decimalMark, places } = format
  const [group, mark] = [groupMark, decimalMark].map((text) =>
    text.replace(SPECIAL_IN_PATTERN, '\\$&'),
  )
  const whole = `\\d{1,3}|[1-9]\\d{0,3}(?:${group}\\d{2,4}){0,8}${group}\\d{3}`
  const mayLackFraction = places === 0 || !conventions.isDecimalGiven
  const native = new RegExp(`^(${whole})(?:${mark}(\\d{${places}}))${mayLackFraction ? '?' : ''}$`)
  return (original) => {
    checkScalarLength(original)
    const signed = original.replace(currency, '').trim()
    const negative = NEGATIVE.exec(signed)
    const sign = negative ? '-' : ''
    const size = negative ? negative.slice(1).join('').trim() : signed
    const [, digits, fraction = ''] = (original.includes(currency) && native.exec(size)) || []
    if (digits) return `${sign}${digits.replaceAll(groupMark, '')}.${fraction}`
    return sign + readNumber(size)
  }
}
