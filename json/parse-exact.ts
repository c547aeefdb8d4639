import { ExactNumber, fitsDouble } from './exact-number.js'

const MAYBE_LOSSY = /\d[\d.]{15}|\d[eE][+-]?\d{3}/
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/g

/** Marks a number that travels through `JSON.parse` as a string. It is random so that no data can imitate it. */
const MARK = `${Math.random()}${Math.random()}#`

/** A `bigint` for an integer, an `ExactNumber` for anything else. */
function exactly(digits: string): bigint | ExactNumber {
  return /^-?\d+$/.test(digits) ? BigInt(digits) : new ExactNumber(digits)
}

/** `JSON.parse`, except that a number which a double would round becomes `convert(digits)`. */
export function parseExact(text: string, convert: (digits: string) => unknown = exactly): unknown {
  // Parsing the untouched text first keeps syntax errors and their positions true.
  const plain: unknown = JSON.parse(text)
  if (!MAYBE_LOSSY.test(text)) return plain
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    token[0] === '"' || !MAYBE_LOSSY.test(token) || fitsDouble(token) ? token : `"${MARK}${token}"`)
  if (marked.length === text.length) return plain
  return JSON.parse(marked, (_key, value: unknown) =>
    typeof value === 'string' && value.startsWith(MARK) ? convert(value.slice(MARK.length)) : value)
}
