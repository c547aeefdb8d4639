// Turns filters in people's words into the query grammar. What must stay true: a value is only ever
// a value, whatever characters it has, and a filter that makes no sense throws rather than lapses.

import { addDays, dayIn } from './days.js'
import { quoted, spelled, unquoted } from './field.js'
import { type Filter, isUnfinished, type Word } from './filter.js'
import { comparison, exactly, type NumberType } from './typed-numbers.js'

interface Setting {
  now: Date
  /** A report may have a parameter with a column's name. Quotes then mean the column. */
  quotesNames: boolean
}

/** Each of these keeps the rows that its opposite drops, those with NULL too. */
const OPPOSITES: Partial<Record<Word, Word>> = { not: 'eq', lacks: 'contains', empty: 'filled' }
const LIST_ITEM = /\s*("(?:[^"\\]|\\.)*"(?=\s*(?:,|$))|[^,]+)/gs

export function addFilters(
  query: URLSearchParams,
  filters: readonly Filter[],
  { now, quotesNames }: Setting,
): void {
  const today = (): string => dayIn(query.get('_tz') ?? 'UTC', now)
  for (const [index, filter] of filters.entries()) {
    if (isUnfinished(filter)) continue
    const { field, word, value } = filter
    const name = quotesNames ? quoted(field.column) : spelled(field.column)
    if (field.via !== undefined) {
      // An embed of its own, so that the filter does not depend on the columns that are shown.
      const embed = `filter_${index + 1}`
      const opposite = OPPOSITES[word]
      query.set('select', `${query.get('select') || '*'},${embed}:${field.via}()`)
      for (const test of testsOf({ ...filter, word: opposite ?? word }, today)) {
        query.append(`${embed}.${name}`, test)
      }
      query.append(embed, opposite ? 'is.null' : 'not.is.null')
    } else if (word === 'lacks') {
      query.append('or', `(${name}.is.null,${name}.not.imatch.${quoted(regexFor(value))})`)
    } else {
      for (const test of testsOf(filter, today)) query.append(name, test)
    }
  }
}

function testsOf({ word, value, numberType }: Filter, today: () => string): string[] {
  const ofNumber = numberType && numberTests(word, value, numberType)
  if (ofNumber) return ofNumber
  const days = (first: string, last: string): string[] => [`gte.${first}`, `lt.${addDays(last, 1)}`]
  switch (word) {
    case 'not':
      return [`isdistinct.${value}`]
    case 'oneof':
      return [`in.(${listOf(value).map(quoted).join(',')})`]
    case 'contains':
      return [textTest(value, {})]
    case 'starts':
      return [textTest(value, { atStart: true })]
    case 'ends':
      return [textTest(value, { atEnd: true })]
    case 'on':
      return days(value, value)
    case 'since':
      return [`gte.${value}`]
    case 'until':
      return [`lt.${addDays(value, 1)}`]
    case 'today':
      return days(today(), today())
    case 'last':
      return days(addDays(today(), 1 - dayCount(value)), today())
    case 'has':
      return [`cs.{${quoted(value)}}`]
    case 'true':
    case 'false':
      return [`is.${word}`]
    case 'empty':
      return ['is.null']
    case 'filled':
      return ['not.is.null']
    case 'written':
      return [value]
    default:
      return [`${word}.${value}`]
  }
}

function numberTests(word: Word, value: string, type: NumberType): string[] | undefined {
  switch (word) {
    case 'eq':
      return [`in.(${exactly(value, type) ?? ''})`]
    case 'not': {
      const number = exactly(value, type)
      return number === undefined ? [] : [`isdistinct.${number}`]
    }
    case 'oneof':
      if (/\d,0\d\d(?!\d)/.test(value)) throw new Error('In a list, write 1,000 as 1000.')
      return [
        `in.(${listOf(value)
          .flatMap((item) => exactly(item, type) ?? [])
          .join(',')})`,
      ]
    case 'gt':
    case 'gte':
    case 'lt':
    case 'lte':
      return [comparison(word, value, type)]
    default:
      return undefined
  }
}

/** `ilike` is easier to read in a URL, but has no way to ask for a `*`. */
function textTest(text: string, { atStart = false, atEnd = false }): string {
  if (text.includes('*')) return `imatch.${atStart ? '^' : ''}${regexFor(text)}${atEnd ? '$' : ''}`
  return `ilike.${atStart ? '' : '*'}${text.replace(/[\\%_]/g, '\\$&')}${atEnd ? '' : '*'}`
}

function regexFor(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
}

/** Values between commas. One that has a comma is typed in double quotes. */
function listOf(text: string): string[] {
  const items = [...text.matchAll(LIST_ITEM)].map(([, item]) => item.trim())
  return items.filter((item) => item !== '').map(unquoted)
}

export function withListItem(list: string, item: string): string {
  const spelledItem = /[,"]|^\s|\s$/.test(item) ? quoted(item) : item
  return list === '' ? spelledItem : `${list}, ${spelledItem}`
}

function dayCount(text: string): number {
  if (/^[1-9]\d{0,4}$/.test(text)) return Number(text)
  throw new Error(`The number of days must be from 1 to 99999, not "${text}".`)
}
