import { members } from '../../json/scan.js'
import { shown } from '../errors.js'
import type { Conventions } from './conventions.js'
import { BadValue, type Cell } from './upload.js'
import type { ValueType } from './value-types.js'

/** Turns what a file has into the text that PostgreSQL reads, and refuses what PostgreSQL would round or drop. */
export type ValueReader = (text: string) => string

const INTEGERS = ['int2', 'int4', 'int8']
const NUMBERS = [...INTEGERS, 'numeric', 'float4', 'float8']
const MOMENTS = ['date', 'timestamp', 'timestamptz']
const MAX_SECOND_PLACES = 6

export const isJsonType = ({ name }: ValueType): boolean => name === 'json' || name === 'jsonb'

/** For a CSV cell, or a JSON string. */
export function textReader(type: ValueType, conventions: Conventions): ValueReader {
  if (NUMBERS.includes(type.name)) {
    const fit = numberFitter(type)
    return (text) => fit(conventions.number(text))
  }
  if (MOMENTS.includes(type.name)) return (text) => checkMoment(conventions.date(text), type)
  return (text) => text
}

/** For the JSON text of any value but `null`. */
export function jsonReader(type: ValueType, conventions: Conventions): ValueReader {
  if (isJsonType(type)) return (json) => json
  const fromText = textReader(type, conventions)
  const fromNumber = NUMBERS.includes(type.name) ? numberFitter(type) : fromText
  const fromArray = type.element && arrayReader(type.element, conventions)
  const fromObject = type.fields ? compositeReader(type.fields, conventions) : type.name === 'hstore' ? hstoreText : undefined
  return (json) => {
    const first = json[0]
    if (first === '"') return fromText(stringOf(json))
    if (first !== '[' && first !== '{') return fromNumber(json)
    const read = first === '[' ? fromArray : fromObject
    if (read) return read(json)
    // These take JSON as their own text.
    if (/^(geometry|geography|vector|halfvec)$/.test(type.name)) return json
    throw new BadValue(`${first === '[' ? 'an array' : 'an object'} does not fit the type ${type.name}`)
  }
}

function stringOf(json: string): string {
  if (!json.includes('\\')) return json.slice(1, -1)
  const text = JSON.parse(json) as string
  if (/[\0\p{Cs}]/u.test(text)) throw new BadValue('PostgreSQL cannot store a NUL character, or half of a surrogate pair')
  return text
}

function numberFitter({ name, modifier }: ValueType): ValueReader {
  if (INTEGERS.includes(name)) return (text) => (text.includes('.') ? text.replace(/^(-?\d+)\.0+$/, '$1') : text)
  if (name !== 'numeric' || modifier < 0) return (text) => text
  // The scale is the low 11 bits, signed, after a 4-byte header.
  const scale = (((modifier - 4) & 2047) ^ 1024) - 1024
  return (text) => {
    const point = text.indexOf('.')
    if (scale >= 0 && (point < 0 || text.length - point - 1 <= scale) && !/e/i.test(text)) return text
    const [, whole = '', fraction = '', exponent = '0'] = /^[+-]?(\d*)\.?(\d*)(?:e([+-]?\d+))?$/i.exec(text) ?? []
    if (!/[1-9]/.test((whole + fraction).slice(Math.max(0, whole.length + Number(exponent) + scale)))) return text
    throw new BadValue(`${shown(text)} would be rounded: the column keeps ${scale} decimal places`)
  }
}

function checkMoment(text: string, { name, modifier }: ValueType): string {
  const time = text.indexOf(':')
  if (time < 0) return text
  const refuse = (loss: string): BadValue => new BadValue(`${shown(text)} would lose ${loss} in a column of type ${name}`)
  if (name === 'date' && !/[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)(Z|[+-]00(:?00)?)?$/i.test(text)) throw refuse('its time of day')
  if (name === 'timestamp' && /:[\d.]+(?![\d.:]) ?(?:[AP]M ?)?(?:[+-](?!0[0:]*$)\d|(?!(?:[AP]M|BC|AD|Z|UTC|GMT)\b)[A-Z]{2})/i.test(text)) throw refuse('its time zone')
  const point = text.indexOf('.', time)
  const places = modifier < 0 ? MAX_SECOND_PLACES : modifier
  if (point >= 0 && /[1-9]/.test((/^\d*/.exec(text.slice(point + 1)) as RegExpExecArray)[0].slice(places))) throw refuse(`the digits past ${places} decimal places`)
  return text
}

function quoted(text: Cell, ifNull: string): string {
  return text === null ? ifNull : `"${text.replace(/["\\]/g, '\\$&')}"`
}

function arrayReader(element: ValueType, conventions: Conventions): ValueReader {
  const readElement = jsonReader(element, conventions)
  const nests = !isJsonType(element) && !element.element
  const read: ValueReader = (json) =>
    `{${Array.from(members(json), ([, item]) => (nests && item[0] === '[' ? read(item) : quoted(item === 'null' ? null : readElement(item), 'NULL'))).join(element.delimiter)}}`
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
  return Array.from(members(json), ([name = '', value]) => `${quoted(name, '')}=>${quoted(value === 'null' ? null : value[0] === '"' ? stringOf(value) : value, 'NULL')}`).join(',')
}
