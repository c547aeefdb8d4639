import { failureText, type Format, UNFRAMED } from './format.js'

const FORMULA = /^'*[=+\-@\t\r\n]/

/** A text cell. With `guard`, one that a spreadsheet would run, or that looks guarded already, gets a leading apostrophe. */
export function csvCell(text: string, guard: boolean): string {
  if (guard && FORMULA.test(text)) text = `'${text}`
  return text === '' || text === '\\.' || /[",\r\n]/.test(text)
    ? `"${text.replaceAll('"', '""')}"`
    : text
}

/** Undoes the guard. */
export function unguard(cell: string): string {
  return cell[0] === "'" && FORMULA.test(cell) ? cell.slice(1) : cell
}

export const csv: Format = {
  ...UNFRAMED,
  name: 'csv',
  mediaTypes: ['text/csv'],
  notation: 'csv',
  open: (header) => header(),
  after: '\r\n',
  // The quote is never closed.
  failure: (failure) => `"${failureText(failure)}`,
}
