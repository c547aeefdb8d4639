// A double forgets the zero of 79610.90. Where a column's type declares its decimals, the cell puts
// them back. These are for the numbers of other columns, such as a view's sum of money.

import { ExactNumber } from '../../../core/json/exact-number.js'
import { members } from '../../../core/json/scan.js'
import type { Row } from './source.js'

const MAY_HAVE_LAST_ZERO = /\.\d*0[,}]/
const HAS_LAST_ZERO = /^-?\d+\.\d*0$/
/** More than money has. */
const MAX_GUESSED_PLACES = 4

/** Gives the row's numbers the last zeros that they have in its JSON. */
export function keepZeros(row: Row, json: string): void {
  if (!MAY_HAVE_LAST_ZERO.test(json)) return
  for (const [name, text] of members(json)) {
    if (HAS_LAST_ZERO.test(text)) row[name as string] = new ExactNumber(text)
  }
}

/** Where the JSON is not at hand, a column's numbers get as many decimals as its longest has. */
export function alignDecimals(rows: readonly Row[], name: string): void {
  const numbers = rows.filter((row) => /^-?[\d.]+$/.test(String(row[name])))
  const partsOf = (row: Row): string[] => String(row[name]).split('.')
  const places = Math.max(0, ...numbers.map((row) => partsOf(row)[1]?.length ?? 0))
  if (places === 0 || places > MAX_GUESSED_PLACES) return
  for (const row of numbers) {
    const [whole, fraction = ''] = partsOf(row)
    row[name] = new ExactNumber(`${whole}.${fraction.padEnd(places, '0')}`)
  }
}
