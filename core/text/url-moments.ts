// Dates and times in a URL are read as those of an upload are. A URL has no other values to show
// which number is the day, and its `+` may have become a space.

import { RowstreamError, shown } from '../errors.js'
import { MAX_MOMENT_LENGTH, withPlainClock, YEAR_NOT_FIRST } from './dates.js'
import {
  AMBIGUOUS_ZONES,
  componentsOf,
  doubtAboutClock,
  doubtAboutSide,
  isInUtc,
  LIKELY_OFFSETS,
  namesMonthButNoYear,
} from './time-components.js'

/** A time of day, then a space where a `+` was, then the digits of an offset. */
const OFFSET_AFTER_SPACE =
  /((?:^|\d{4}[^:]*[T ])\d\d?:\d\d[\d:.]*(?: [AP]M)?) (?=\d\d(?::?\d\d){0,2}(?: BC)?$)/
/** The same after a word, as in `GMT 0100`. A year must come first, or the digits might be that. */
const OFFSET_AFTER_WORD =
  /((?:^\d\d?:\d\d|\d{4}.*\d:\d\d)[\d:.]*(?: ?[AP]M)? ?(?![AP]M)[a-z]{3,5}) (?=\d\d?(?::?\d\d)?(?:$| \())/i
/** A value in an array or a range, with its quotes if it has any, or an array's dimensions. */
const INNER_VALUE = /^\s*\[[[\]\d:-]+=|"((?:[^"\\]|\\.)*)"|[^{}()[\],"]+/gs
const SCALAR = /^_?(date|time|timetz|timestamp|timestamptz)$/
const BOUND_OF: Record<string, string> = { date: 'date', ts: 'timestamp', tstz: 'timestamptz' }
const YEAR_FIRST = 'Write dates as YYYY-MM-DD.'
const ISO_DATE = /^\d{4}-\d\d-\d\d$/

/**
 * Text from a URL, in a form that PostgreSQL can read in only one way and drops no offset of. `type`
 * names a type of dates or times, or an array or range of those.
 */
export function unambiguousMoment(text: string, type: string, place: string): string {
  const scalar = SCALAR.exec(type)?.[1] ?? BOUND_OF[type.replace(/^_|(multi)?range$/g, '')]
  if (scalar === type) return readMoment(text, scalar, place)
  return text.replace(INNER_VALUE, (token, quoted: string | undefined) => {
    if (token.endsWith('=')) return token
    const value = quoted?.replace(/\\(.)/gs, '$1') ?? token
    const read = readMoment(value, scalar, place)
    return read === value ? token : `"${read.replace(/["\\]/g, '\\$&')}"`
  })
}

function readMoment(given: string, type: string, place: string): string {
  const isTooLong = given.trim().length > MAX_MOMENT_LENGTH
  if (isTooLong || !/\d/.test(given) || ISO_DATE.test(given)) return given
  const ambiguous = (problem: string, hint?: string): RowstreamError =>
    new RowstreamError('AMBIGUOUS_DATE', `In ${place}: the date ${shown(given)} ${problem}.`, {
      hint,
    })

  const isTime = type === 'time' || type === 'timetz'
  const plain = withPlainClock(given.replace(OFFSET_AFTER_WORD, '$1+'), { afterDate: !isTime })
  const text = plain.replace(OFFSET_AFTER_SPACE, '$1+')
  const components = componentsOf(text)
  if (YEAR_NOT_FIRST.test(text)) {
    throw ambiguous('does not say which number is the day and which the month', YEAR_FIRST)
  }
  if (!isTime && components.hasDate && namesMonthButNoYear(text)) {
    throw ambiguous('has no full year', YEAR_FIRST)
  }
  if (type === 'date') return text
  const doubt = doubtAboutClock(components) ?? doubtAboutSide(text, components)
  if (doubt) throw ambiguous(doubt)
  if (isInUtc(components)) return text
  if (!type.endsWith('tz')) throw wouldDropZone(given, type, place)

  const [zone] = components.zones
  if (AMBIGUOUS_ZONES.has(zone.toUpperCase())) {
    const problem = `does not say its offset, because several zones are called ${zone}`
    throw ambiguous(problem, 'Write the offset, as in +05:30.')
  }
  const likely = LIKELY_OFFSETS.get(zone.toUpperCase())
  return likely ? `${text.replace(zone, ' ')} ${likely}` : text
}

function wouldDropZone(text: string, type: string, place: string): RowstreamError {
  const setting =
    ', or start the server with --timestamp-zone to say which zone its timestamp columns are in'
  return new RowstreamError(
    'BAD_VALUE',
    `In ${place}: ${shown(text)} has a time zone, which the type ${type} would ignore.`,
    { hint: `Leave the zone out${type === 'timestamp' ? setting : ''}.` },
  )
}
