import { type Field, NAME, RELATIONSHIP, spellField, unquoted } from './field.js'
import { type Kind, kindOf } from './kind.js'
import { type Source, typeOf } from './source.js'
import { NUMBER_TYPES, type NumberType, numberTypeFor } from './typed-numbers.js'

/** What a filter's value is: one of the column's own, some text, a day, a number of days, or none. */
export type Operand = 'value' | 'text' | 'day' | 'days' | 'none'

/** The names are in people's URLs, and must keep their meanings. */
export const WORDS = {
  eq: { label: 'is', operand: 'value' },
  not: { label: 'is not', operand: 'value' },
  oneof: { label: 'is one of', operand: 'text' },
  contains: { label: 'contains', operand: 'text' },
  lacks: { label: 'does not contain', operand: 'text' },
  starts: { label: 'starts with', operand: 'text' },
  ends: { label: 'ends with', operand: 'text' },
  gt: { label: 'is more than', operand: 'value' },
  gte: { label: 'is at least', operand: 'value' },
  lt: { label: 'is less than', operand: 'value' },
  lte: { label: 'is at most', operand: 'value' },
  on: { label: 'on this day', operand: 'day' },
  since: { label: 'on or after', operand: 'day' },
  until: { label: 'on or before', operand: 'day' },
  today: { label: 'today', operand: 'none' },
  last: { label: 'in the last', operand: 'days' },
  has: { label: 'includes', operand: 'text' },
  true: { label: 'is true', operand: 'none' },
  false: { label: 'is false', operand: 'none' },
  empty: { label: 'is null', operand: 'none' },
  filled: { label: 'is not null', operand: 'none' },
  written: { label: 'as written', operand: 'text' },
} as const satisfies Record<string, { label: string; operand: Operand }>
export type Word = keyof typeof WORDS

/** A filter in people's words. */
export interface Filter {
  field: Field
  word: Word
  value: string
  /** The column's type, if the value is a number that must be fitted to it. */
  numberType?: NumberType
}

const WORDS_BY_KIND: Record<Kind, Word[]> = {
  text: ['contains', 'lacks', 'eq', 'not', 'oneof', 'starts', 'ends'],
  number: ['eq', 'not', 'gt', 'gte', 'lt', 'lte', 'oneof'],
  date: ['on', 'last', 'today', 'since', 'until'],
  timestamp: ['on', 'last', 'today', 'since', 'until', 'gte', 'lt'],
  boolean: ['true', 'false'],
  array: ['has'],
  money: ['eq', 'not', 'gt', 'gte', 'lt', 'lte'],
  uuid: ['contains', 'eq', 'not', 'oneof', 'starts'],
  enum: ['eq', 'not', 'oneof', 'gte', 'lte'],
  json: ['contains', 'lacks'],
  composite: [],
  other: ['eq', 'not', 'oneof', 'gte', 'lte'],
}
const TIME_LABELS: Partial<Record<Word, string>> = {
  gt: 'after the time',
  gte: 'from the time',
  lt: 'before the time',
  lte: 'up to the time',
}
const DEFAULT_DAYS = '30'
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i
const FILTER = new RegExp(
  String.raw`^(?:(?<via>${RELATIONSHIP})\((?<far>${NAME})\)|(?<own>${NAME}))(?:::(?<numberType>${NUMBER_TYPES.join('|')}))?\.(?<word>\w+)(?:\.(?<value>.*))?$`,
  'su',
)

/** The words that suit a kind of column, the likeliest first. */
export function wordsFor(kind: Kind): Word[] {
  return [...WORDS_BY_KIND[kind], 'filled', 'empty', 'written']
}

export function wordLabel(word: Word, kind: Kind): string {
  const ofTime = kind === 'timestamp' ? TIME_LABELS[word] : undefined
  return ofTime ?? WORDS[word].label
}

export function newFilter({ column, via }: Field, kind: Kind): Filter {
  return { field: { column, via }, word: wordsFor(kind)[0], value: '' }
}

/** The value is kept if it can still be meant. */
export function withWord(filter: Filter, word: Word): Filter {
  const [before, after] = [WORDS[filter.word].operand, WORDS[word].operand]
  const isTyped = (operand: Operand): boolean => operand === 'value' || operand === 'text'
  if (before === after || (isTyped(before) && isTyped(after))) return { ...filter, word }
  return { ...filter, word, value: after === 'days' ? DEFAULT_DAYS : '' }
}

/** Whether it still waits for its value, and so does not apply. */
export function isUnfinished({ word, value }: Filter): boolean {
  return value === '' && WORDS[word].operand !== 'none'
}

/** The filter as this text changes it. A whole UUID can be found by an index. */
export function withTyped(filter: Filter, kind: Kind, value: string): Filter {
  const isWhole = kind === 'uuid' && filter.word === 'contains' && UUID.test(value)
  return { ...filter, value, word: isWhole ? 'eq' : filter.word }
}

/** The filter with what its request must know of its column. */
export function fitted(filter: Filter, source: Source): Filter {
  const column = typeOf(source, filter.field)
  const comparesNumbers =
    kindOf(column) === 'number' &&
    WORDS_BY_KIND.number.includes(filter.word) &&
    !isUnfinished(filter)
  const numberType =
    column && comparesNumbers ? numberTypeFor(filter.value, column.type) : undefined
  return { ...filter, numberType }
}

/** Such as `created_at.last.30`, `customers(name).contains.chen` or `quantity::int4.gt.2.5`. */
export function spellFilter({ field, numberType, word, value }: Filter): string {
  const type = numberType ? `::${numberType}` : ''
  return `${spellField(field)}${type}.${word}${value === '' ? '' : `.${value}`}`
}

export function parseFilter(text: string): Filter | undefined {
  const parts = FILTER.exec(text)?.groups
  if (!parts || !Object.hasOwn(WORDS, parts.word)) return undefined
  const field = { column: unquoted(parts.far ?? parts.own), via: parts.via }
  const numberType = parts.numberType as NumberType | undefined
  return { field, numberType, word: parts.word as Word, value: parts.value ?? '' }
}

/** The filter that means the same as `test` does in the query grammar. */
export function filterOfTest(field: Field, test: string): Filter {
  if (test === 'is.null') return { field, word: 'empty', value: '' }
  if (test === 'not.is.null') return { field, word: 'filled', value: '' }
  const comparison = /^(eq|gte?|lte?)\.(.+)$/s.exec(test)
  if (comparison) return { field, word: comparison[1] as Word, value: comparison[2] }
  return { field, word: 'written', value: test }
}
