// Finds the date, the time and the zone in a text, for uploads and URLs alike.

export interface Components {
  hasDate: boolean
  /** As in `10:30:00.5 PM`. */
  clock: string | undefined
  /** Names and offsets. */
  zones: string[]
}

const ISO_TIMESTAMP = /^\d{4}-\d\d-\d\d[T ](\d\d:\d\d:\d\d(?:\.\d+)?)(Z|[+-]\d\d(?::\d\d)?)?$/
const CLOCK = /(?<![\d:+-])\d+:\d+(?::\d+)?(?:\.\d*)?(?: ?[AP]M\b)?/i
const JOINED_DATE = /\d+([-/.])(?:\d+|[a-z]+)\1\d+|[a-z]{3,}-\d+-\d+/i
const OFFSET_OR_WORD = /[+-] ?\d[\d:]*|[a-z][a-z_/]*/gi
const MONTH_OR_WEEKDAY = new RegExp(
  '^(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|' +
    'oct(ober)?|(nov|dec)(ember)?|(sun|mon|tues?|wed(s|nes)?|thu(rs?)?|fri|sat(ur)?)(day)?)$',
  'i',
)
const OTHER_WORD = /^(t|j|at|on|am|pm|ad|bc|today|tomorrow|yesterday)$/i
const UTC = /^([+-] ?[0:]+|Z|ZULU|(Etc\/)?(UTC|GMT))$/i
const STARTS_WITH_LETTER = /^[a-z]/i
/** As in `CET+1` and `Q1`, but not `Etc/GMT+1` or `EST5EDT`, which are names of zones. */
const WORD_BEFORE_NUMBER = /(?<![a-z_/-])(?!EST5EDT|CST6CDT|MST7MDT|PST8PDT)([a-z]+)[+-]?0*[1-9]/gi
/** PostgreSQL reads `10:30.5` as minutes and seconds. */
const CLOCK_WITHOUT_HOUR = /^\d+:\d+\./

/** Each is the everyday name of zones that are hours apart. */
export const AMBIGUOUS_ZONES = new Set('ACT AMST AMT AST CCT CST ECT GST IST SST WST'.split(' '))
/** Each has one common meaning, and a rare one. */
export const LIKELY_OFFSETS = new Map([
  ['BST', '+01:00'],
  ['CDT', '-05:00'],
  ['PST', '-08:00'],
])

const isZone = (word: string): boolean => !MONTH_OR_WEEKDAY.test(word) && !OTHER_WORD.test(word)

export function componentsOf(text: string): Components {
  const iso = ISO_TIMESTAMP.exec(text)
  if (iso) return { hasDate: true, clock: iso[1], zones: iso[2] ? [iso[2]] : [] }
  const besideClock = text.replace(CLOCK, ' ')
  const besideDate = besideClock.replace(JOINED_DATE, ' ')
  return {
    hasDate: besideDate !== besideClock || /\d/.test(besideDate.replace(OFFSET_OR_WORD, '')),
    clock: CLOCK.exec(text)?.[0],
    zones: besideDate.match(OFFSET_OR_WORD)?.filter(isZone) ?? [],
  }
}

export function isInUtc({ zones }: Components): boolean {
  return zones.every((zone) => UTC.test(zone))
}

/** PostgreSQL takes any word before a number for a zone, that many hours west, as POSIX does. */
export function doubtAboutSide(
  text: string,
  { zones: [zone = ''] }: Components,
): string | undefined {
  if (!STARTS_WITH_LETTER.test(zone)) return undefined
  if (!Array.from(text.matchAll(WORD_BEFORE_NUMBER)).some(([, word]) => isZone(word))) {
    return undefined
  }
  return 'does not say whether its zone is east or west of UTC. Write the offset alone, as in +01:00'
}

export function doubtAboutClock({ hasDate, clock = '' }: Components): string | undefined {
  if (!hasDate || !CLOCK_WITHOUT_HOUR.test(clock)) return undefined
  return 'does not say whether its time starts with hours or minutes. Write it as HH:MM:SS'
}

/** As in 15-Jan-65. */
export function namesMonthButNoYear(text: string): boolean {
  const hasWordBeforeTime = /^[^:]*[a-z]/i.test(text)
  const hasFullYear = /(?<![\d:.+])\d{4}/.test(text)
  return hasWordBeforeTime && /\d/.test(text) && !hasFullYear
}
