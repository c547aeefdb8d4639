import { createRequire } from 'node:module'
import { ExactNumber } from '../../core/json/exact-number.js'
import { stringifyExact } from '../../core/json/stringify-exact.js'
import { ExactDate } from '../wire/exact-date.js'
import type { WireValue } from '../wire/messages.js'

const { prepareValue } = createRequire(import.meta.url)('pg/lib/utils.js') as {
  prepareValue(value: unknown): WireValue
}

/** A parameter as `pg` would send it, except that what `exactParser` kept exact goes back exact. */
export function toWireValue(value: unknown): WireValue {
  return prepareValue(exact(value))
}

function exact(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (value instanceof ExactDate || value instanceof ExactNumber) return value.toJSON()
  if (Array.isArray(value)) return value.map(exact)
  const isPlainObject =
    Object.getPrototypeOf(value) === Object.prototype && !('toPostgres' in value)
  return isPlainObject ? stringifyExact(value) : value
}
