import type { Reader } from '../reader.js'

/** Text that a spreadsheet would run, or that looks guarded already. */
export const FORMULA = /^'*[=+\-@\t\r\n]/

/** Takes off the apostrophe that guards a formula. */
export function unguard(cell: string): string {
  return cell[0] === "'" && FORMULA.test(cell) ? cell.slice(1) : cell
}

export const csvReader: Reader = { name: 'csv', mediaTypes: ['text/csv'], delimited: true }
