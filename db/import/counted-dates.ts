import { shown } from '../../core/errors.js'
import { scaled } from './decimal.js'
import { BadValue } from './upload.js'

/** The ways to write a moment as one number. */
export const COUNTED_WAYS = ['epoch-s', 'epoch-ms', 'epoch-us', 'epoch-ns', 'excel'] as const
export type CountedWay = (typeof COUNTED_WAYS)[number]

/** The power of ten that makes each unit nanoseconds. */
const PLACES = { 'epoch-s': 9, 'epoch-ms': 6, 'epoch-us': 3, 'epoch-ns': 0 }
const NS_PER_MS = 1_000_000n
const NS_PER_SECOND = 1_000_000_000n
const MS_PER_DAY = 86_400_000
const EXCEL_DAY_OF_1970 = 25_569
/** Excel counts a 29 February 1900, so spreadsheets disagree about the days before this one. */
const FIRST_SURE_EXCEL_DAY = 61
const ZERO_FRACTION_OR_MIDNIGHT = /(T00:00:00)?\.0+$/
const FOUR_DIGIT_YEAR = /^(?!0000)\d{4}-/

function nanosecondsOf(text: string, way: CountedWay): bigint | undefined {
  if (way !== 'excel') return scaled(text, PLACES[way])?.units
  const days = Number(text)
  // A spreadsheet keeps milliseconds. The digits after them come from its binary fractions.
  const ms = Math.round((days - EXCEL_DAY_OF_1970) * MS_PER_DAY)
  const isSure = days >= FIRST_SURE_EXCEL_DAY && Number.isFinite(ms)
  return isSure ? BigInt(ms) * NS_PER_MS : undefined
}

function isoText(nanoseconds: bigint): string | undefined {
  const fraction = ((nanoseconds % NS_PER_SECOND) + NS_PER_SECOND) % NS_PER_SECOND
  const second = new Date(Number((nanoseconds - fraction) / NS_PER_MS))
  if (Number.isNaN(second.getTime())) return undefined
  return second.toISOString().replace('000Z', String(fraction).padStart(9, '0'))
}

/** The ISO date that a number stands for, with its time unless that is midnight. */
export function countedDate(text: string, way: CountedWay): string {
  const nanoseconds = nanosecondsOf(text, way)
  const iso = nanoseconds === undefined ? undefined : isoText(nanoseconds)
  if (!iso || !FOUR_DIGIT_YEAR.test(iso)) {
    throw new BadValue(`${shown(text)} is out of range for a date in ${way}`)
  }
  return iso.replace(ZERO_FRACTION_OR_MIDNIGHT, '')
}
