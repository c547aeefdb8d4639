import { RowstreamError, shown } from '../errors.js'

/** Three numbers of which the first is no full year, or six digits alone. */
export const YEAR_NOT_FIRST =
  /(?<![\d:./+-])(\d{1,2})[/. -](\d{1,2})[/. -](\d{1,4})(?![\d:])|^\s*\d{6}\s*$/
/** An ISO time, then a space where a URL's `+` was, then the digits of an offset. */
const OFFSET_AFTER_SPACE =
  /((?:^|\d{4}-\d\d-\d\d[T ])\d\d:\d\d(?::\d\d(?:\.\d+)?)?) {1,2}(?=\d\d(?::?\d\d){0,2}(?![\d:]))/g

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
