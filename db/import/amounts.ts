// Spreadsheets and ledgers write a number as `$1249.50`, `(3.25)` or `3.25-`. A column of numbers
// keeps no currency, so all its values must have the same one.
import { shown } from '../../core/errors.js'
import { checkScalarLength } from './long-text.js'
import { BadValue } from './upload.js'

/** A minus before or after the digits, or an accountant's parentheses. */
export const NEGATIVE = /^[-−](.*)$|^(.*)[-−]$|^\((.*)\)$/
/** As in $, R$ and US$. Cents are no currency, but a hundredth of one. */
const CURRENCY = /[A-Z]{0,3}(?!¢)\p{Sc}/u
const UNSIGNED = /^[.,]?\d(?:[\d.,'’\s]*\d)?$/
const DIGIT = /\d/
const [ZERO, NINE, MINUS] = Buffer.from('09-')

const isDigit = (code: number): boolean => code >= ZERO && code <= NINE

function isPlain(text: string): boolean {
  const first = text.charCodeAt(text.charCodeAt(0) === MINUS ? 1 : 0)
  return isDigit(first) && isDigit(text.charCodeAt(text.length - 1))
}

/** For one column. Gives a number with no more than a minus before it, and anything else as it is. */
export function amountStripper(notes: Set<string>): (text: string) => string {
  let known: string | undefined
  const adopt = (currency: string, text: string): void => {
    if (currency === known) return
    if (known) throw new BadValue(`${shown(text)} is not in ${known}, as the values before it are`)
    known = currency
    notes.add(`The currency sign ${currency} was left out of numbers.`)
  }
  return (text) => {
    if (isPlain(text)) return text
    checkScalarLength(text)
    const { 0: currency = '', index = 0 } = CURRENCY.exec(text) ?? {}
    const [before, after] = [text.slice(0, index), text.slice(index + currency.length)]
    // As in 12$50, where the sign is the decimal mark.
    if (DIGIT.test(before) && DIGIT.test(after)) return text
    const signed = (before + after).trim()
    const negative = NEGATIVE.exec(signed)
    const size = negative ? negative.slice(1).join('').trim() : signed
    // The accounting format of a spreadsheet shows zero as a dash beside the sign.
    const isZero = currency !== '' && signed === '-'
    if (!isZero && !UNSIGNED.test(size)) return text
    if (currency) adopt(currency, text)
    if (isZero) return '0'
    return negative ? `-${size}` : size
  }
}
