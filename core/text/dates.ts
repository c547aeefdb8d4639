import { RowstreamError, shown } from '../errors.js'

/** Three numbers of which the first is no full year, or six digits alone. */
export const YEAR_NOT_FIRST =
  /(?<![\d:./+-])(\d{1,2})[/. -](\d{1,2})[/. -](\d{1,4})(?![\d:])|^\s*\d{6}\s*$/
/** An ISO time, then a space where a URL's `+` was, then the digits of an offset. */
const OFFSET_AFTER_SPACE =
  /((?:^|\d{4}-\d\d-\d\d[T ])\d\d:\d\d(?::\d\d(?:\.\d+)?)?) {1,2}(?=\d\d(?::?\d\d){0,2}(?![\d:]))/g

/** PostgreSQL reads no date or time that is longer. */
const MAX_MOMENT_LENGTH = 256
const HALF_OF_DAY = /(?<=\d) ?([ap])\.? ?m\b\.?/i
const HOUR_ALONE = /(?<=^| )(\d{1,2})(?= [AP]M\b)/i
/** As in 1030 and T103000. */
const COMPACT_CLOCK = /^T?(\d\d)(\d\d)(\d\d)?(?![\d:/]|[-.]\w+[-.])/i
const COMPACT_CLOCK_AFTER_DATE = /^([^:]*?\d{4}[^:]*?(?: T?|(?<=\d)T))(\d\d)(\d\d)(\d\d)?(?![\d:])/i
/** As in a web server's log: 05/Jan/2024:10:30:00. */
const COLON_AFTER_YEAR = /(?<=\/\d{4}):/
/** PostgreSQL reads UTC+2 as POSIX does, as two hours west. */
const UTC_BEFORE_OFFSET = /(?<![a-z/])(?:UTC|GMT) ?(?=[+-]\d)/i

/**
 * With colons in the time of day, `AM` or `PM` for any way to write those, and a bare offset. With
 * `afterDate`, digits at the start are a date, and no time.
 */
export function withPlainClock(original: string, { afterDate = false } = {}): string {
  const spaced = original.trim().replace(/\s+/g, ' ')
  if (spaced.length > MAX_MOMENT_LENGTH) return spaced
  const text = spaced
    .replace(UTC_BEFORE_OFFSET, '')
    .replace(COLON_AFTER_YEAR, ' ')
    .replace(HALF_OF_DAY, (_, half: string) => ` ${half.toUpperCase()}M`)
    .replace(HOUR_ALONE, '$1:00')
    .replace(COMPACT_CLOCK_AFTER_DATE, (_, date, h, m, s = '00') => `${date}${h}:${m}:${s}`)
  return afterDate ? text : text.replace(COMPACT_CLOCK, (_, h, m, s = '00') => `${h}:${m}:${s}`)
}

/**
 * Text from a URL that holds dates or times, in a form that PostgreSQL can read in only one way.
 */
export function unambiguousMoment(text: string, place: string): string {
  if (YEAR_NOT_FIRST.test(text)) {
    throw new RowstreamError(
      'AMBIGUOUS_DATE',
      `In ${place}: the date ${shown(text)} does not say which number is the day ` +
        'and which the month.',
      { hint: 'Write dates as YYYY-MM-DD.' },
    )
  }
  return text.replace(OFFSET_AFTER_SPACE, '$1+')
}
