// Turns the JSON of an item's field into the cell that PostgreSQL would have sent for it.
//
// What must stay true: a value is written only if its type holds it exactly, or if a `numeric`
// was asked for as a double.

import { fitsDouble, isJsonNumber } from '../../../core/json/exact-number.js'
import { members } from '../../../core/json/scan.js'
import { unquoted } from '../item-fields.js'
import { minorUnitsOfText } from '../money.js'
import type { Bytes } from './bytes.js'
import { scaledDecimal } from './decimal-cells.js'
import type { FieldType, Scalar } from './field-types.js'
import { EPOCH_DAYS, MICROS_PER_DAY } from './fixed-cells.js'

/** Gives false if the value does not fit, and may then have appended a part of it. */
type Append = (json: string, out: Bytes, type: FieldType) => boolean

const INTEGER = /^(0|-?[1-9]\d*)$/
const NOT_FINITE = ['"NaN"', '"Infinity"', '"-Infinity"']
const UUID = /^"[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}"$/
const HEX = /^"\\\\x[\da-f]*"$/
const LONE_SURROGATE = /\p{Surrogate}/u
const CLOCK = /(\d\d):(\d\d):(\d\d)(?:\.(\d{1,6}))?/.source
const TIME = new RegExp(`^"${CLOCK}"$`)
const MOMENT = /^"([+-]?\d{4,7})-(\d\d)-(\d\d)(?:T([\d:.]+)(Z|[+-][\d:]{5,8})?)?( BC)?"$/
const MS_PER_DAY = 86_400_000
/** The calendar repeats itself after so many years, which have so many days. */
const CYCLE = { years: 400, days: 146_097 }
const MAX_FLOAT32_DIGITS = 9

/** JSON escapes half a surrogate pair, which UTF-8 has no bytes for. All else fits. */
export function fitsText(json: string): boolean {
  return !json.includes('\\u') || !LONE_SURROGATE.test(unquoted(json))
}

function appendText(text: string, out: Bytes, encoding: 'utf8' | 'hex' = 'utf8'): boolean {
  const at = out.extend(Buffer.byteLength(text, encoding))
  out.bytes.write(text, at, encoding)
  return true
}

function appendInt64(value: bigint | undefined, out: Bytes): boolean {
  if (value === undefined || BigInt.asIntN(64, value) !== value) return false
  const at = out.extend(8)
  out.view.setBigInt64(at, value)
  return true
}

function smallInteger(width: number): Append {
  const limit = 2 ** (8 * width - 1)
  return (json, out) => {
    const value = Number(json)
    if (!INTEGER.test(json) || value >= limit || value < -limit) return false
    const at = out.extend(width)
    out.bytes.writeIntBE(value, at, width)
    return true
  }
}

function doubleOf(json: string): number | undefined {
  const value = Number(json)
  if (String(value) === json || (isJsonNumber(json) && fitsDouble(json))) return value
  return NOT_FINITE.includes(json) ? Number(unquoted(json)) : undefined
}

/** Whether the value is a float32, or the digits by which one is written. */
function isFloat32(value: number): boolean {
  const rounded = Math.fround(value)
  if (Object.is(rounded, value)) return true
  // Halfway between two of them, a double no longer tells which was meant.
  const mirrored = 2 * value - rounded
  if (Math.fround(mirrored) === mirrored) return false
  const [mantissa, exponent] = Math.abs(value).toExponential().split('e')
  const digits = mantissa.replace('.', '').length
  const lastPlace = 10 ** (Number(exponent) - digits + 1)
  return digits <= MAX_FLOAT32_DIGITS && Math.abs(rounded - value) < lastPlace
}

function microsOf(json: string): number | undefined {
  const [, hours, minutes, seconds, fraction = ''] = TIME.exec(json) ?? []
  if (hours === undefined) return undefined
  const whole = (Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)
  return whole * 1e6 + Number(fraction.padEnd(6, '0'))
}

/** `days` count from 2000, as PostgreSQL's do. */
function momentOf(json: string): { days: number; clock?: string; offset?: string } | undefined {
  const [, digits, month, day, clock, offset, era] = MOMENT.exec(json) ?? []
  if (digits === undefined) return undefined
  const year = era ? 1 - Number(digits) : Number(digits)
  // A `Date` does not reach all years, so the day is looked up in the cycle that starts in 2000.
  const cycles = Math.floor((year - 2000) / CYCLE.years)
  const date = new Date(Date.UTC(year - cycles * CYCLE.years, Number(month) - 1, Number(day)))
  if (date.getUTCMonth() !== Number(month) - 1) return undefined
  return { days: date.getTime() / MS_PER_DAY - EPOCH_DAYS + cycles * CYCLE.days, clock, offset }
}

function offsetMicros(offset = 'Z'): number {
  if (offset === 'Z') return 0
  const [hours, minutes, seconds = 0] = offset.slice(1).split(':').map(Number)
  return ((hours * 60 + minutes) * 60 + seconds) * (offset[0] === '-' ? -1e6 : 1e6)
}

function timestamp(hasOffset: boolean): Append {
  return (json, out) => {
    const moment = momentOf(json)
    if (!moment?.clock || (moment.offset !== undefined) !== hasOffset) return false
    const micros = microsOf(`"${moment.clock}"`)
    if (micros === undefined) return false
    const midnight = BigInt(moment.days) * BigInt(MICROS_PER_DAY)
    return appendInt64(midnight + BigInt(micros - offsetMicros(moment.offset)), out)
  }
}

/** `pg` gives an `int8` or a `numeric` as a string, so these two may be in quotes. */
const APPEND: Record<Scalar, Append> = {
  boolean(json, out) {
    const at = out.extend(1)
    out.bytes[at] = json === 'true' ? 1 : 0
    return json === 'true' || json === 'false'
  },
  int16: smallInteger(2),
  int32: smallInteger(4),
  int64(json, out) {
    const text = unquoted(json)
    return INTEGER.test(text) && appendInt64(BigInt(text), out)
  },
  float32(json, out) {
    const value = doubleOf(json)
    if (value === undefined || !isFloat32(value)) return false
    const at = out.extend(4)
    out.view.setFloat32(at, value)
    return true
  },
  float64(json, out) {
    const value = doubleOf(json)
    if (value === undefined) return false
    const at = out.extend(8)
    out.view.setFloat64(at, value)
    return true
  },
  decimal(json, out, { precision, scale }) {
    const text = unquoted(json)
    return scaledDecimal(text, precision, scale) !== undefined && appendText(text, out)
  },
  date(json, out) {
    const moment = momentOf(json)
    if (!moment || moment.clock || Math.abs(moment.days) + EPOCH_DAYS >= 2 ** 31) return false
    out.appendInt32BE(moment.days)
    return true
  },
  time(json, out) {
    const micros = microsOf(json)
    return micros !== undefined && appendInt64(BigInt(micros), out)
  },
  timestamp: timestamp(false),
  instant: timestamp(true),
  uuid: (json, out) => UUID.test(json) && appendText(json.replace(/["-]/g, ''), out, 'hex'),
  binary(json, out) {
    const digits = json.slice('"\\\\x'.length, -1)
    return HEX.test(json) && digits.length % 2 === 0 && appendText(digits, out, 'hex')
  },
  text: (json, out) => fitsText(json) && appendText(unquoted(json), out),
  json: (json, out) => appendText(json, out),
}

const APPEND_MADE_OF: Record<NonNullable<FieldType['madeOf']>, Append> = {
  uuid: APPEND.uuid,
  numeric(json, out) {
    const text = unquoted(json)
    return (isJsonNumber(text) || NOT_FINITE.includes(json)) && appendText(text, out)
  },
  money(json, out, { precision, scale }) {
    const text = unquoted(json)
    const units = json[0] === '"' ? minorUnitsOfText(text, scale) : undefined
    const fits = units !== undefined && scaledDecimal(String(units), precision, 0) !== undefined
    return fits && appendText(text, out)
  },
}

export function elementsOf(json: string): string[] {
  return Array.from(members(json), ([, element]) => element)
}

export const hasParts = (json: string): boolean => json[0] === '[' || json[0] === '{'

const appendList: Append = (json, out, type) => {
  if (json[0] !== '[') return false
  const elements = elementsOf(json)
  const elementType = { ...type, isList: false }
  // One dimension, flags and an OID that nothing reads, the length, and the first index.
  for (const word of [1, 0, 0, elements.length, 1]) out.appendInt32BE(word)
  return elements.every((element) => !hasParts(element) && appendCell(element, out, elementType))
}

/** Appends the cell behind its length. */
export const appendCell: Append = (json, out, type) => {
  out.appendInt32BE(-1)
  if (json === 'null') return true
  const start = out.size
  const appendScalar = type.madeOf ? APPEND_MADE_OF[type.madeOf] : APPEND[type.scalar]
  const append = type.isList ? appendList : appendScalar
  if (!append(json, out, type)) return false
  out.view.setInt32(start - 4, out.size - start)
  return true
}
