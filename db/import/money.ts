// PostgreSQL reads money by the database's lc_monetary, and skips that locale's group mark wherever
// it stands. So no amount reaches it as it was written: each is read here, and written anew.
import { shown } from '../../core/errors.js'
import { type Link, queryJson } from '../connection/link.js'
import type { Conventions } from './conventions.js'
import { decimalText, scaled } from './decimal.js'
import { wouldBeRounded } from './numbers.js'
import { BadValue } from './upload.js'

/** How the database writes money. */
export interface MoneyFormat {
  currency: string
  groupMark: string
  decimalMark: string
  places: number
}

const SAMPLE = `
  select json_build_array(1234567::numeric::money::text, scale(1::money::numeric))::text`
const SAMPLE_PARTS = /^(\D*)1.*?(\D*)(?:4?567)(?:(\D+)0+)?(\D*)$/
/** A minus before or after the digits, or an accountant's parentheses. */
const NEGATIVE = /^[-−](.*)$|^(.*)[-−]$|^\((.*)\)$/
const SPECIAL_IN_PATTERN = /[\\^$.*+?()[\]{}|]/g

export async function moneyFormat(link: Link, signal: AbortSignal): Promise<MoneyFormat> {
  const [sample, places] = await queryJson<[string, number]>(link, { sql: SAMPLE }, { signal })
  const [, before, groupMark, decimalMark = '.', after] = SAMPLE_PARTS.exec(sample) as string[]
  return { currency: (before + after).trim(), groupMark, decimalMark, places }
}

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
    const signed = original.replace(currency, '').trim()
    const negative = NEGATIVE.exec(signed)
    const sign = negative ? '-' : ''
    const size = negative ? negative.slice(1).join('').trim() : signed
    const [, digits, fraction = ''] = (original.includes(currency) && native.exec(size)) || []
    if (digits) return `${sign}${digits.replaceAll(groupMark, '')}.${fraction}`
    return sign + readNumber(size)
  }
}
