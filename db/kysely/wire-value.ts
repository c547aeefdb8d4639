import pg from 'pg'
import { ExactNumber } from '../../core/json/exact-number.js'
import { stringifyExact } from '../../core/json/stringify-exact.js'
import { ExactDate } from '../../core/json/exact-date.js'
import type { WireValue } from '../wire/messages.js'

/** `pg` exports these, and its type declarations omit them. */
const { utils } = pg as unknown as { utils: { prepareValue(value: unknown): WireValue } }

/**
 * A parameter as `pg` would send it, except that what `exactParsers` kept exact goes back exact.
 */
export function toWireValue(value: unknown): WireValue {
  return utils.prepareValue(exact(value))
}

function exact(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (value instanceof ExactDate || value instanceof ExactNumber) return value.toJSON()
  if (Array.isArray(value)) return value.map(exact)
  const isPlainObject =
    Object.getPrototypeOf(value) === Object.prototype && !('toPostgres' in value)
  return isPlainObject ? stringifyExact(value) : value
}
