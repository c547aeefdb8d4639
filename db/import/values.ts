import { members } from '../../core/json/scan.js'
import type { Conventions } from './conventions.js'
import { fitByte, fitMoment, INTEGERS, numberFitter } from './lossless.js'
import { BadValue, type Cell } from './upload.js'
import type { ValueType } from './value-types.js'

/**
 * Turns what a file has into the text that PostgreSQL reads, and refuses what PostgreSQL would
 * round or drop.
 */
export type ValueReader = (text: string) => string

const NUMBERS = [...INTEGERS, 'numeric', 'float4', 'float8', 'money']
const DATES = ['date', 'timestamp', 'timestamptz']
const TIMES = ['time', 'timetz', 'interval']
/** These take JSON as their own text. */
const READS_JSON = ['geometry', 'geography', 'vector', 'halfvec']
const NUL_OR_LONE_SURROGATE = /[\0\p{Cs}]/u
const RANGE = /^(date|ts|tstz)(?:multi)?range$/
const BOUNDS: Record<string, string> = { date: 'date', ts: 'timestamp', tstz: 'timestamptz' }
/** In the text of an array or a range: an array's dimensions, a value in quotes, or a bare one. */
const INNER_VALUE = /^[[\]\d:-]+=|"([^"\\]*)"|([^\s{}()[\],"][^{}()[\],"]*)/g

export const isJsonType = ({ name }: ValueType): boolean => name === 'json' || name === 'jsonb'

/** For a CSV cell, or a JSON string. */
export function textReader(type: ValueType, conventions: Conventions): ValueReader {
  const { name, element } = type
  if (NUMBERS.includes(name)) {
    const fit = numberFitter(type)
    return (text) => fit(conventions.number(text))
  }
  if (DATES.includes(name)) return (text) => fitMoment(conventions.date(text), type)
  if (TIMES.includes(name)) return (text) => fitMoment(text, type)
  if (name === 'char') return fitByte
  const bound = RANGE.exec(name)?.[1]
  if (bound) return innerReader(textReader({ ...type, name: BOUNDS[bound] }, conventions))
  if (element?.name === 'numeric') return innerReader(numberFitter(element))
  if (element && [...DATES, ...TIMES].includes(element.name)) {
    return innerReader(textReader(element, conventions))
  }
  return (text) => text
}

/** Reads each value inside the text of an array or a range. */
function innerReader(read: ValueReader): ValueReader {
  return (text) =>
    text.replace(INNER_VALUE, (whole, enclosed?: string, bare?: string) => {
      const value = enclosed ?? bare?.trim()
      return value === undefined || !/\d/.test(value) ? whole : `"${read(value)}"`
    })
}

/** For the JSON text of any value but `null`. */
export function jsonReader(type: ValueType, conventions: Conventions): ValueReader {
  if (isJsonType(type)) return (json) => json
  const fromText = textReader(type, conventions)
  const fromNumber = NUMBERS.includes(type.name) ? numberFitter(type) : fromText
  const fromArray = type.element && arrayReader(type.element, conventions)
  const fromObject = objectReader(type, conventions)
  return (json) => {
    const first = json[0]
    if (first === '"') return fromText(stringOf(json))
    if (first !== '[' && first !== '{') return fromNumber(json)
    const read = first === '[' ? fromArray : fromObject
    if (read) return read(json)
    if (READS_JSON.includes(type.name)) return json
    const kind = first === '[' ? 'an array' : 'an object'
    throw new BadValue(`${kind} does not fit the type ${type.name}`)
  }
}

function objectReader(type: ValueType, conventions: Conventions): ValueReader | undefined {
  if (type.fields) return compositeReader(type.fields, conventions)
  return type.name === 'hstore' ? hstoreText : undefined
}

function stringOf(json: string): string {
  if (!json.includes('\\')) return json.slice(1, -1)
  const text = JSON.parse(json) as string
  if (NUL_OR_LONE_SURROGATE.test(text)) {
    throw new BadValue('PostgreSQL cannot store a NUL character, or half of a surrogate pair')
  }
  return text
}

function quoted(text: Cell, ifNull: string): string {
  return text === null ? ifNull : `"${text.replace(/["\\]/g, '\\$&')}"`
}

function arrayReader(element: ValueType, conventions: Conventions): ValueReader {
  const readElement = jsonReader(element, conventions)
  // Otherwise an inner array is one element, and not a further dimension.
  const nests = !isJsonType(element) && !element.element
  const readItem = (json: string): string => {
    if (nests && json[0] === '[') return read(json)
    return quoted(json === 'null' ? null : readElement(json), 'NULL')
  }
  const read: ValueReader = (json) => {
    const items = Array.from(members(json), ([, item]) => readItem(item))
    return `{${items.join(element.delimiter)}}`
  }
  return read
}

function compositeReader(fields: Map<string, ValueType>, conventions: Conventions): ValueReader {
  const readers = new Map([...fields].map(([name, type]) => [name, jsonReader(type, conventions)]))
  return (json) => {
    const cells = new Map<string, Cell>([...fields.keys()].map((name) => [name, null]))
    for (const [name = '', value] of members(json)) {
      const read = readers.get(name)
      if (!read) throw new BadValue('the type has no such field').in(name)
      cells.set(name, value === 'null' ? null : read(value))
    }
    return `(${[...cells.values()].map((cell) => quoted(cell, '')).join(',')})`
  }
}

function hstoreText(json: string): string {
  const pairs = Array.from(
    members(json),
    ([name = '', value]) => `${quoted(name, '')}=>${quoted(hstoreValue(value), 'NULL')}`,
  )
  return pairs.join(',')
}

function hstoreValue(json: string): Cell {
  if (json === 'null') return null
  return json[0] === '"' ? stringOf(json) : json
}
