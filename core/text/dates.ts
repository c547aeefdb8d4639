/** Three numbers of which the first is no full year, or six digits alone. */
export const YEAR_NOT_FIRST =
  /(?<![\d:./+-])(\d{1,2})[/. -](\d{1,2})[/. -](\d{1,4})(?![\d:])|^\s*\d{6}\s*$/

/** PostgreSQL reads no date or time that is longer. */
export const MAX_MOMENT_LENGTH = 256
const HALF_OF_DAY = /(?<=\d) ?([ap])\.? ?m\b\.?/i
const HOUR_ALONE = /(?<=^| )(\d{1,2})(?= [AP]M\b)/i
/** As in 1030 and T103000. */
const COMPACT_CLOCK = /^T?(\d\d)(\d\d)(\d\d)?(?![\d:/]|[-.]\w+[-.])/i
const COMPACT_CLOCK_AFTER_DATE = /^([^:]*?\d{4}[^:]*?(?: T?|(?<=\d)T))(\d\d)(\d\d)(\d\d)?(?![\d:])/i
/** As in a web server's log: 05/Jan/2024:10:30:00. */
const COLON_AFTER_YEAR = /(?<=\/\d{4}):/
/** PostgreSQL reads UTC+2 as POSIX does, as two hours west. */
const UTC_BEFORE_OFFSET = /(?<![a-z/])(?:UTC|GMT) ?(?=[+-]\d)/i
/** JavaScript ends a date with the zone's name, as in GMT+0100 (Central European Standard Time). */
const NAME_AFTER_OFFSET = /(?<=GMT[+-]\d{4}) \(.*\)$/

/**
 * With colons in the time of day, `AM` or `PM` for any way to write those, and a bare offset. With
 * `afterDate`, digits at the start are a date, and no time.
 */
export function withPlainClock(original: string, { afterDate = false } = {}): string {
  const spaced = original.trim().replace(/\s+/g, ' ')
  if (spaced.length > MAX_MOMENT_LENGTH) return spaced
  const text = spaced
    .replace(NAME_AFTER_OFFSET, '')
    .replace(UTC_BEFORE_OFFSET, ' ')
    .replace('  ', ' ')
    .replace(COLON_AFTER_YEAR, ' ')
    .replace(HALF_OF_DAY, (_, half: string) => ` ${half.toUpperCase()}M`)
    .replace(HOUR_ALONE, '$1:00')
    .replace(COMPACT_CLOCK_AFTER_DATE, (_, date, h, m, s = '00') => `${date}${h}:${m}:${s}`)
  return afterDate ? text : text.replace(COMPACT_CLOCK, (_, h, m, s = '00') => `${h}:${m}:${s}`)
}
