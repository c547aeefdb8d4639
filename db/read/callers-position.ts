import { RowstreamError, shown } from '../../core/errors.js'
import { ExactNumber } from '../../core/json/exact-number.js'
import { jsonValue, stringifyExact } from '../../core/json/stringify-exact.js'
import { POSITION_LABEL } from '../../core/query/pairs.js'
import { unambiguousMoment } from '../../core/text/url-moments.js'
import type { Executor } from '../connection/executor.js'
import type { OrderTerm } from '../sql/selection.js'
import { spelledForAnyZone } from '../sql/time-zone.js'
import { rememberedArrayText } from '../wire/array-keys.js'
import type { KeyValue, Position } from './position.js'

const INTERVAL_UNIT = /^(year|month|day|hour|minute|second|millisecond)s$/

/** The terms of an order, and their names in the output. */
interface Key {
  terms: readonly OrderTerm[]
  names: readonly string[]
}

/** The position that a caller gave, as a row or as an array of its key values. */
export async function callersPosition(
  executor: Executor,
  after: unknown,
  key: Key,
  signal?: AbortSignal,
): Promise<Position> {
  const position = valuesIn(after, key).map((value, index) =>
    keyValue(jsonValue(value), index, key, executor.zone),
  )
  const given = position.flatMap((text, index) =>
    typeof text === 'string'
      ? [{ text, type: key.terms[index].type, label: POSITION_LABEL, index }]
      : [],
  )
  const texts = await spelledForAnyZone(executor, given, signal)
  for (const [nth, { index }] of given.entries()) position[index] = texts[nth]
  return position
}

function valuesIn(after: unknown, key: Key): unknown[] {
  const { names } = key
  if (typeof after !== 'object' || after === null) {
    throw mistake('must be a JSON object or array', key)
  }
  if (Array.isArray(after)) {
    if (after.length === names.length) return after
    throw mistake(`has ${after.length} values, but the key has ${names.length}`, key)
  }
  const missing = names.find((name) => !Object.hasOwn(after, name))
  if (missing !== undefined) throw mistake(`lacks the key field ${shown(missing)}`, key)
  return names.map((name) => (after as Record<string, unknown>)[name])
}

function keyValue(value: unknown, index: number, key: Key, zone: string | undefined): KeyValue {
  const { type, nullable } = key.terms[index]
  const name = shown(key.names[index])
  if (value === null && nullable) return null
  if (value === null || value === undefined) {
    throw mistake(`has null for ${name}, which is never null`, key)
  }
  if (typeof value === 'string') {
    return type.temporal ? unambiguousMoment(value, type.name, POSITION_LABEL) : value
  }
  if (typeof value !== 'object' || value instanceof ExactNumber) return String(value)
  if (type.structured) {
    return rememberedArrayText(value) ?? { json: stringifyExact({ value }), zone }
  }
  if (type.name === 'interval' && isParsedInterval(value)) return intervalText(value)
  throw mistake(`has an object or array for ${name}, which is of type ${type.name}`, key)
}

/** As `pg` gives one: an amount for each unit that is not zero. */
function isParsedInterval(value: object): boolean {
  const isAmount = ([unit, amount]: [string, unknown]): boolean =>
    INTERVAL_UNIT.test(unit) && Number.isFinite(amount)
  return !Array.isArray(value) && Object.entries(value).every(isAmount)
}

/** Each amount has its sign, since one `IntervalStyle` would lend the first one's to the others. */
function intervalText(amounts: object): string {
  const parts = Object.entries(amounts).map(
    ([unit, amount]) => `${amount < 0 ? '' : '+'}${amount} ${unit}`,
  )
  return parts.join(' ') || '0'
}

function mistake(problem: string, { names }: Key): RowstreamError {
  const hint = `Give the last row received, or the values of ${JSON.stringify(names)} as an array.`
  return new RowstreamError('BAD_AFTER', `${POSITION_LABEL} ${problem}.`, { hint })
}
