// Writes the fields of plain objects straight to bytes.
//
// What must stay true: the bytes are those of the writer of text that this stands in for. So only
// values with one obvious spelling are written here, and every other goes to that writer.

import {
  jsonValue,
  quote,
  stringifyExact,
  stringifyReplaced,
  within,
} from '../../../core/json/stringify-exact.js'
import { type ByteSink, Literal } from '../byte-sink.js'

/** Appends an item's JSON. If it throws, it may have written a part. */
export type WriteBytes = (item: unknown, out: ByteSink) => void

const OPEN_BRACE = 0x7b
const CLOSE_BRACE = 0x7d
const TRUE = new Literal('true')
const FALSE = new Literal('false')
const NULL = new Literal('null')
/** The keys of objects may be data, so only so many are remembered. */
const MAX_NAMES = 1000

const { hasOwnProperty } = Object.prototype

/** Whether JSON holds the value's own fields, and nothing stands in for it. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  return value.constructor === Object && !('toJSON' in value) && !(Symbol.iterator in value)
}

/** What stands before a field's value. `closeObject` makes a brace of the first field's comma. */
export const leadOf = (name: string): Literal => new Literal(`,${quote(name)}:`)

/** Ends an object whose fields were written from `start` on. */
export function closeObject(out: ByteSink, start: number): void {
  if (out.size === start) out.byte(OPEN_BRACE)
  else out.overwrite(start, OPEN_BRACE)
  out.byte(CLOSE_BRACE)
}

/** Writes what `stringifyExact` gives for a field of an item. */
export function writeField(value: unknown, out: ByteSink): void {
  if (typeof value === 'string') out.jsonString(value)
  else if (typeof value === 'number') writeNumber(value, out)
  else if (typeof value === 'boolean') out.literal(value ? TRUE : FALSE)
  else if (value === null) out.literal(NULL)
  else if (value instanceof Date) writeDate(value, out)
  else out.text(stringifyExact(value, 1))
}

function writeNumber(value: number, out: ByteSink): void {
  if (Number.isSafeInteger(value) && !Object.is(value, -0)) out.integer(value)
  else out.text(stringifyExact(value))
}

function writeDate(date: Date, out: ByteSink): void {
  if (out.date(date)) return
  const value = jsonValue(date)
  if (typeof value === 'string') out.jsonString(value)
  else out.text(stringifyReplaced(value, 1))
}

/**
 * Makes a writer of what `stringifyExact` gives, for one stream. It remembers the names of the last
 * item's fields in their order, and compares each name before it uses what it remembers.
 */
export function schemalessBytes(): WriteBytes {
  const names: string[] = []
  const leads: Literal[] = []
  const known = new Map<string, Literal>()

  const remember = (name: string, place: number): void => {
    if (known.size >= MAX_NAMES) known.clear()
    const lead = known.get(name) ?? leadOf(name)
    known.set(name, lead)
    names[place] = name
    leads[place] = lead
  }

  return (item, out) => {
    if (!isPlainObject(item)) return out.text(stringifyExact(item))
    const start = out.size
    let place = 0
    // In this form of loop, V8 reads a field by its place in the object, and drops the test.
    for (const name in item) {
      if (!hasOwnProperty.call(item, name)) continue
      const value = item[name]
      if (value === undefined) continue
      if (place === names.length || names[place] !== name) remember(name, place)
      out.literal(leads[place++])
      try {
        writeField(value, out)
      } catch (error) {
        throw within(name, error)
      }
    }
    closeObject(out, start)
  }
}
