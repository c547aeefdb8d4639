import { ExactNumber } from './exact-number.js'
import { dateJson } from './spell-date.js'

/** A value that cannot be written without changing it. `path` leads from the item to the value. */
export class UnwritableValue extends Error {
  readonly path: (string | number)[] = []
}

/** Adds a step to the path of an `UnwritableValue` on its way up. */
export function within(step: string | number, error: unknown): unknown {
  if (error instanceof UnwritableValue) error.path.unshift(step)
  return error
}

const MAX_DEPTH = 1000
// eslint-disable-next-line no-control-regex
const NEEDS_ESCAPE = /["\\\x00-\x1f\ud800-\udfff]/

export function quote(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`
}

/** Escapes what JSON text has beyond ASCII, so that it fits in an HTTP header. */
export function asciiJson(json: string): string {
  return json.replace(
    /[\u007f-\uffff]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

/**
 * What stands for `value` in JSON: bytes as PostgreSQL writes them, or the result of its `toJSON`.
 */
export function jsonValue(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || value instanceof ExactNumber) return value
  if (value instanceof Uint8Array) {
    return `\\x${Array.from(value, (byte) => byte.toString(16).padStart(2, '0')).join('')}`
  }
  if (!('toJSON' in value) || typeof value.toJSON !== 'function') return value
  const replacement: unknown = value instanceof Date ? dateJson(value) : value.toJSON()
  if (replacement === null && value instanceof Date) throw new UnwritableValue('is an invalid date')
  return replacement
}

/**
 * `JSON.stringify` that changes nothing: big numbers keep their digits, NaN and the infinities are
 * strings as in PostgreSQL's `to_json`, and what JSON cannot hold throws instead of vanishing.
 */
export function stringifyExact(original: unknown, depth = 0): string {
  return stringifyReplaced(jsonValue(original), depth)
}

/** For what `jsonValue` gave, whose own `toJSON` does not count. */
export function stringifyReplaced(value: unknown, depth: number): string {
  switch (typeof value) {
    case 'string':
      return quote(value)
    case 'number':
      if (!Number.isFinite(value)) return `"${value}"`
      return Object.is(value, -0) ? '-0' : `${value}`
    case 'bigint':
    case 'boolean':
      return `${value}`
    case 'object':
      if (value === null) return 'null'
      if (value instanceof ExactNumber) return value.digits
      if (depth > MAX_DEPTH) throw new UnwritableValue('contains itself, or is nested too deeply')
      return Array.isArray(value)
        ? stringifyArray(value, depth + 1)
        : stringifyObject(value, depth + 1)
    case 'undefined':
      throw new UnwritableValue('is undefined')
    default:
      throw new UnwritableValue(`is a ${typeof value}`)
  }
}

function stringifyArray(values: unknown[], depth: number): string {
  let json = '['
  let index = 0
  try {
    for (; index < values.length; index++) {
      json += (index ? ',' : '') + stringifyExact(values[index], depth)
    }
  } catch (error) {
    throw within(index, error)
  }
  return `${json}]`
}

/** Such as a `Map`, a generator or a promise, which `JSON.stringify` would write as `{}`. */
function hidesItsContent(object: object): boolean {
  if (object.constructor === Object) return false
  return Symbol.iterator in object || Symbol.asyncIterator in object || object instanceof Promise
}

function stringifyObject(object: object, depth: number): string {
  if (hidesItsContent(object)) {
    const kind = Object.prototype.toString.call(object).slice('[object '.length, -1)
    throw new UnwritableValue(`is a ${kind}, which JSON cannot hold`)
  }
  let json = ''
  for (const key of Object.keys(object)) {
    const value = (object as Record<string, unknown>)[key]
    if (value === undefined) continue
    try {
      json += `${json ? ',' : '{'}${quote(key)}:${stringifyExact(value, depth)}`
    } catch (error) {
      throw within(key, error)
    }
  }
  return json ? `${json}}` : '{}'
}
