// A double forgets the zero of 79610.90. Where a column's type declares its decimals, the cell puts
// them back. These are for the numbers of other columns, such as a view's sum, and those in JSON.

import { ExactNumber } from '../../../core/json/exact-number.js'
import { members } from '../../../core/json/scan.js'
import type { Column } from './columns.js'
import { isNested } from './kind.js'
import type { Row } from './source.js'

/** A number that JavaScript may spell otherwise. It can turn out to be inside a string. */
const RESPELLED = /\.\d*0(?!\d)|0\.0{6}|\d[eE][+-]?\d+\s*(?:[,\]}]|$)/
const STRING_OR_SPACE = /("[^"\\]*(?:\\.[^"\\]*)*")|\s+/g
/** More than money has. */
const MAX_GUESSED_PLACES = 4

export function mayLoseDigits({ type, kind }: Column): boolean {
  return type === 'numeric' || isNested(kind)
}

/** Gives the row's numbers the digits that they have in its JSON. */
export function keepDigits(row: Row, json: string): void {
  if (!RESPELLED.test(json)) return
  for (const [name, text] of members(json)) {
    if (mayBeRespelled(text)) row[name as string] = asWritten(text)
  }
}

function mayBeRespelled(json: string): boolean {
  return !/^\s*"/.test(json) && RESPELLED.test(json)
}

/** An `ExactNumber` is written as its text, which serves an object or an array as well. */
function asWritten(json: string): ExactNumber {
  return new ExactNumber(json.replace(STRING_OR_SPACE, '$1'))
}

/** Where the JSON has lost them already, a column's numbers get as many decimals as its longest has. */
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
