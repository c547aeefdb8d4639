import { createRequire } from 'node:module'
import { ExactNumber } from '../../core/json/exact-number.js'
import { stringifyExact } from '../../core/json/stringify-exact.js'
import { unambiguousMoment } from '../../core/text/dates.js'
import { ExactDate } from '../wire/exact-date.js'
import type { GivenValue } from './time-zone.js'
import type { WireValue } from '../wire/messages.js'

const { prepareValue } = createRequire(import.meta.url)('pg/lib/utils.js') as {
  prepareValue(value: unknown): WireValue
}

/** A query parameter as `pg` would send it, except that what `exactParser` kept exact goes back exact. */
export function toWireValue(value: unknown): WireValue {
  return prepareValue(exact(value))
}

function exact(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (value instanceof ExactDate || value instanceof ExactNumber) return value.toJSON()
  if (Array.isArray(value)) return value.map(exact)
  return Object.getPrototypeOf(value) === Object.prototype && !('toPostgres' in value)
    ? stringifyExact(value)
    : value
}

/** The values bound to a statement, each with the place in the request that it came from. */
export class Parameters {
  constructor(
    readonly values: WireValue[] = [],
    readonly labels: (string | undefined)[] = [],
    /** Those of the values that are a URL's text for a date or time. */
    readonly given: (GivenValue & { index: number })[] = [],
  ) {}

  /** Adds a value and gives its placeholder. */
  bind(value: WireValue, label?: string): string {
    this.labels[this.values.length] = label
    return `$${this.values.push(value)}`
  }

  /** Adds a URL's text for a value of a known type. */
  bindGiven(value: GivenValue): string {
    const { type, place } = value
    const text = type.temporal ? unambiguousMoment(value.text, place) : value.text
    if (type.temporal || type.zoned) this.given.push({ ...value, text, index: this.values.length })
    return this.bind(text, place)
  }

  copy(): Parameters {
    return new Parameters([...this.values], [...this.labels], [...this.given])
  }
}

export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`
}
