// `JSON.parse` rounds every number to a double. Here a number that would change is wrapped in a
// marked string before parsing, and converted afterwards. Nearly all text has no such number, so
// ruling that out must stay cheap.
import { ExactNumber, fitsDouble, isJsonNumber } from './exact-number.js'
import { valueEnd } from './scan.js'

/**
 * A long number, or one with a long exponent, where a value could start. It may turn out to be
 * inside a string.
 */
const MAYBE_LOSSY = /(?:^|[:,[\s])(-?\d(?:[\d.]{15,}(?:[eE][+-]?\d+)?|[\d.]*[eE][+-]?\d{3,}))/g
/**
 * Rules most text out ten times faster. V8 skips ahead through a class that is spelled out, but not
 * through `{16}`.
 */
const MUST_HAVE = new RegExp(`${'[\\d.]'.repeat(16)}|\\d[eE][\\d+-]\\d\\d`)
/** A pattern for a whole string would overflow the stack on one with millions of escapes. */
const QUOTE_OR_NUMBER = /"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/g

/**
 * Marks a number that travels through `JSON.parse` or `JSON.stringify` as a string. It is random so
 * that no data can imitate it.
 */
export const MARK = `${Math.random()}${Math.random()}#`

/** A `bigint` for an integer, an `ExactNumber` for anything else. */
function exactly(digits: string): bigint | ExactNumber {
  return /^-?\d+$/.test(digits) ? BigInt(digits) : new ExactNumber(digits)
}

/** False if `JSON.parse` rounds nothing in `text`. */
export function mayBeLossy(text: string): boolean {
  if (!MUST_HAVE.test(text)) return false
  MAYBE_LOSSY.lastIndex = 0
  for (let match = MAYBE_LOSSY.exec(text); match; match = MAYBE_LOSSY.exec(text)) {
    if (isJsonNumber(match[1]) && !fitsDouble(match[1])) return true
  }
  return false
}

/** Valid JSON, with each number that would be rounded as a marked string. */
function withMarks(text: string): string {
  let marked = ''
  let copied = 0
  QUOTE_OR_NUMBER.lastIndex = 0
  for (let match = QUOTE_OR_NUMBER.exec(text); match; match = QUOTE_OR_NUMBER.exec(text)) {
    const [token] = match
    if (token === '"') {
      QUOTE_OR_NUMBER.lastIndex = valueEnd(text, match.index)
    } else if (mayBeLossy(token)) {
      marked += `${text.slice(copied, match.index)}"${MARK}${token}"`
      copied = QUOTE_OR_NUMBER.lastIndex
    }
  }
  return marked + text.slice(copied)
}

/** `JSON.parse`, except that a number which a double would round becomes `convert(digits)`. */
export function parseExact(text: string, convert: (digits: string) => unknown = exactly): unknown {
  // Parsing the untouched text first keeps syntax errors and their positions true.
  const plain: unknown = JSON.parse(text)
  if (!mayBeLossy(text)) return plain
  const marked = withMarks(text)
  if (marked.length === text.length) return plain
  return JSON.parse(marked, (_key, value: unknown) =>
    typeof value === 'string' && value.startsWith(MARK) ? convert(value.slice(MARK.length)) : value,
  )
}
