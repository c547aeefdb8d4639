import { ExactNumber, isJsonNumber } from '../../core/json/exact-number.js'
import { MARK } from '../../core/json/parse-exact.js'

const MARKED = new RegExp(`"${MARK}(.+?)"`, 'g')

/** `JSON.stringify`, except that big numbers keep their digits, and no value silently vanishes. */
export function jsonBody(json: unknown): string {
  return JSON.stringify(json, replace).replace(MARKED, '$1')
}

/** `value` is what `toJSON` has made of the original. */
function replace(this: Record<string, unknown>, name: string, value: unknown): unknown {
  const original = this[name]
  const isBig = typeof original === 'bigint' || original instanceof ExactNumber
  if (isBig && isJsonNumber(String(original))) return MARK + String(original)
  const isInvalidDate = value === null && original instanceof Date
  if (isBig || isInvalidDate || wouldVanish(value)) {
    throw new TypeError(`The json of the client has a value at "${name}" that JSON cannot hold.`)
  }
  return value
}

/** Such as NaN, a function, a `Set` or a promise, which would be written as null, `{}` or not at all. */
function wouldVanish(value: unknown): boolean {
  if (typeof value === 'number') return !Number.isFinite(value)
  return !/ (Object|Array|String|Boolean|Null|Undefined)]/.test(
    Object.prototype.toString.call(value),
  )
}
