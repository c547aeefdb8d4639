import { members } from '../../core/json/scan.js'
import { amountStripper } from './amounts.js'
import type { Conventions } from './conventions.js'
import { byteaText, fitByte, fitName } from './bytes.js'
import { intervalReader } from './intervals.js'
import { insideArray, insideComposite, insideRange, quoted } from './literals.js'
import { type Growth, TextBuilder } from './long-text.js'
import { matchName } from './match-name.js'
import { momentReader } from './moments.js'
import { amountReader, moneyFitter } from './money.js'
import { INTEGERS, numberFitter, scaleOf } from './numbers.js'
import type { ValueOptions } from './value-options.js'
import { BadValue, type Cell } from './upload.js'
import type { ValueType } from './value-types.js'

/**
 * Turns what a file has into the text that PostgreSQL reads, and refuses what PostgreSQL would
 * round or drop.
 */
export type ValueReader = (text: string) => string

const FLOATS = ['float4', 'float8']
const NUMBERS = [...INTEGERS, ...FLOATS, 'numeric', 'money']
/** Arrays in the catalog, but not in their text. */
const SPACED_VECTORS = ['int2vector', 'oidvector']
const MOMENTS = ['date', 'timestamp', 'timestamptz', 'time', 'timetz']
/** These take JSON as their own text. */
const READS_JSON = ['geometry', 'geography', 'vector', 'halfvec']
const SIZED_TEXTS = new Map([
  ['varchar', 'character varying'],
  ['bpchar', 'character'],
])
const NUL_OR_LONE_SURROGATE = /[\0\p{Cs}]/u

/** All that decides what an upload's values mean. */
export interface Meanings {
  conventions: Conventions
  options: ValueOptions
  /** Of the record that is being read. */
  growth: Growth
}

export const isJsonType = ({ name }: ValueType): boolean => name === 'json' || name === 'jsonb'

/** For a CSV cell, or a JSON string. */
export function textReader(type: ValueType, meanings: Meanings): ValueReader {
  return checkingReader(type, meanings) ?? lengthChecker(type) ?? ((text) => text)
}

/** PostgreSQL would refuse the text too, but after an INSERT it does not say in which column. */
function lengthChecker({ name, modifier }: ValueType): ValueReader | undefined {
  const typeName = SIZED_TEXTS.get(name)
  if (!typeName || modifier < 0) return undefined
  // The modifier counts a 4-byte header too.
  const length = modifier - 4
  return (text) => {
    if (text.length <= length) return text
    const excess = [...text.slice(0, 2 * length + 2)].slice(length)
    if (excess.every((character) => character === ' ')) return text
    throw new BadValue(`value too long for type ${typeName}(${length})`)
  }
}

/** Nothing for a type that PostgreSQL reads in only one way. */
function checkingReader(type: ValueType, meanings: Meanings): ValueReader | undefined {
  const { name, element, bound, fields } = type
  const { conventions, options, growth } = meanings
  if (NUMBERS.includes(name)) return numberReader(type, meanings)
  if (MOMENTS.includes(name)) return momentReader(type, conventions, options)
  if (name === 'interval') {
    const read = intervalReader(type, options)
    return (text) => read(conventions.number(text))
  }
  if (name === 'bytea') return (text) => byteaText(text, options.bytes)
  if (name === 'char') return fitByte
  if (name === 'name') return fitName
  if (fields) {
    const readers = [...fields.values()].map((field) => innerReader(field, meanings))
    return readers.some(Boolean) ? insideComposite(readers, growth) : undefined
  }
  const inner = element ?? bound
  const read = inner && innerReader(inner, meanings)
  if (!read || SPACED_VECTORS.includes(name)) return undefined
  return element ? insideArray(read, growth) : insideRange(read, growth)
}

/** In PostgreSQL's own notation, a fraction follows a point whatever the file's convention. */
function innerReader(type: ValueType, meanings: Meanings): ValueReader | undefined {
  if (FLOATS.includes(type.name)) return undefined
  if (type.name === 'numeric') return fitterOf(type, meanings)
  if (type.name === 'interval') return intervalReader(type, meanings.options)
  return checkingReader(type, meanings)
}

function numberReader(type: ValueType, meanings: Meanings): ValueReader {
  const { conventions, options } = meanings
  const fit = fitterOf(type, meanings)
  // Where rounding is asked for, a number may well have more places than its column.
  const scale = options.round ? Infinity : scaleOf(type)
  const readNumber: ValueReader = (text) => conventions.number(text, scale)
  if (type.money) {
    const readAmount = amountReader(type.money, conventions, readNumber)
    return (text) => fit(readAmount(text))
  }
  const strip = amountStripper(conventions.notes)
  return (text) => fit(readNumber(strip(text)))
}

function fitterOf(type: ValueType, { options }: Meanings): ValueReader {
  return type.money ? moneyFitter(type.money, options.round) : numberFitter(type, options.round)
}

/** For the JSON text of any value but `null`. */
export function jsonReader(type: ValueType, meanings: Meanings): ValueReader {
  if (isJsonType(type)) return (json) => json
  const fromText = textReader(type, meanings)
  const fromNumber = jsonNumberReader(type, meanings) ?? fromText
  const fromArray = type.element && arrayReader(type.element, meanings)
  const fromObject = objectReader(type, meanings)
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

/** A number in JSON has a decimal point, whatever the file's strings have. */
function jsonNumberReader(type: ValueType, meanings: Meanings): ValueReader | undefined {
  if (type.name === 'interval') return intervalReader(type, meanings.options)
  return NUMBERS.includes(type.name) ? fitterOf(type, meanings) : undefined
}

function objectReader(type: ValueType, meanings: Meanings): ValueReader | undefined {
  if (type.fields) return compositeReader(type.fields, meanings)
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

function arrayReader(element: ValueType, meanings: Meanings): ValueReader {
  const readElement = jsonReader(element, meanings)
  // Otherwise an inner array is one element, and not a further dimension.
  const nests = !isJsonType(element) && !element.element
  const readItem = (json: string): string => {
    if (nests && json[0] === '[') return read(json)
    return meanings.growth.count(json, quoted(json === 'null' ? null : readElement(json), 'NULL'))
  }
  const read: ValueReader = (json) => {
    const items = new TextBuilder()
    let delimiter = ''
    for (const [, item] of members(json)) {
      items.add(delimiter + readItem(item))
      delimiter = element.delimiter
    }
    return `{${items.text}}`
  }
  return read
}

function compositeReader(fields: Map<string, ValueType>, meanings: Meanings): ValueReader {
  const readers = new Map([...fields].map(([name, type]) => [name, jsonReader(type, meanings)]))
  const names = [...fields.keys()]
  return (json) => {
    const cells = new Map<string, Cell>(names.map((name) => [name, null]))
    const given = new Set<string>()
    for (const [key = '', value] of members(json)) {
      const name = matchName(key, names) ?? key
      if (given.has(name)) throw new BadValue('the value has this field twice').in(key)
      given.add(name)
      const read = readers.get(name)
      if (!read) throw new BadValue('the type has no such field').in(name)
      cells.set(name, value === 'null' ? null : read(value))
    }
    const fieldTexts = [...cells.values()].map((cell) => quoted(cell, ''))
    return meanings.growth.count(json, `(${fieldTexts.join(',')})`)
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
