// `JSON.parse` rounds every number to a double. Here a number that would change is wrapped in a
// marked string before parsing, and converted afterwards. Nearly all text has no such number, so
// ruling that out must stay cheap.
import { ExactNumber, fitsDouble, isJsonNumber } from './exact-number.js'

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
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/g

/**
 * Marks a number that travels through `JSON.parse` as a string. It is random so that no data can
 * imitate it.
 */
const MARK = `${Math.random()}${Math.random()}#`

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

/** `JSON.parse`, except that a number which a double would round becomes `convert(digits)`. */
export function parseExact(text: string, convert: (digits: string) => unknown = exactly): unknown {
  // Parsing the untouched text first keeps syntax errors and their positions true.
  const plain: unknown = JSON.parse(text)
  if (!mayBeLossy(text)) return plain
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    token[0] === '"' || !mayBeLossy(token) ? token : `"${MARK}${token}"`,
  )
  if (marked.length === text.length) return plain
  return JSON.parse(marked, (_key, value: unknown) =>
    typeof value === 'string' && value.startsWith(MARK) ? convert(value.slice(MARK.length)) : value,
  )
}
