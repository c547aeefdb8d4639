/** Text that a spreadsheet would run, or that looks guarded already. */
const FORMULA = /^'*[=+\-@\t\r\n]/

/**
 * A spreadsheet that splits at semicolons or tabs does not see a cell's quotes, so for it a cell
 * starts after each of these.
 */
const SEPARATOR = /[;\t\r\n]/.source
/** What follows a sign must compute something: `a;-5` and a list's `- item` are left alone. */
const INNER_FORMULA = /['"]*(?:=|[+\-@][^;\t\r\n]*?[(|!+\-*/^&=<>])/.source
const BEFORE_INNER = new RegExp(`${SEPARATOR}(?=${INNER_FORMULA})`, 'g')
const INNER_GUARD = new RegExp(`(${SEPARATOR})'(?=${INNER_FORMULA})`, 'g')

/** Puts an apostrophe before each formula. */
export function guard(text: string): string {
  return (FORMULA.test(text) ? "'" : '') + text.replace(BEFORE_INNER, "$&'")
}

/** Takes off the apostrophes that guard formulas. */
export function unguard(cell: string): string {
  return cell.includes("'") ? unguardStart(cell).replace(INNER_GUARD, '$1') : cell
}

/** Releases that have no end marker guard only a cell's start. */
export function unguardStart(cell: string): string {
  return cell[0] === "'" && FORMULA.test(cell) ? cell.slice(1) : cell
}

export function hasInnerGuard(text: string): boolean {
  return text.search(INNER_GUARD) >= 0
}
