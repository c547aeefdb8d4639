// PostgreSQL reads a date, a time and a zone from any such text, and drops without a word those that
// the column does not keep. This finds each of them first, and refuses what would be dropped.
import { shown } from '../../core/errors.js'
import { withPlainClock } from '../../core/text/dates.js'
import type { Conventions } from './conventions.js'
import { checkScalarLength } from './long-text.js'
import { ROUNDING_HINT } from './numbers.js'
import { ambiguous, BadValue } from './upload.js'
import type { ValueOptions } from './value-options.js'
import type { ValueType } from './value-types.js'

interface Components {
  hasDate: boolean
  /** As in `10:30:00.5 PM`. */
  clock: string | undefined
  /** Names and offsets. */
  zones: string[]
}

const MAX_SECOND_PLACES = 6
/** Whole seconds, and nothing that the type lacks. Most values are, and need no closer look. */
const PLAIN: Record<string, RegExp> = {
  date: /^\d{4}-\d\d-\d\d$/,
  time: /^\d\d:\d\d:\d\d$/,
  timestamp: /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d$/,
  timestamptz: /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:Z|[+-]\d\d(?::\d\d)?)$/,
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
const MIDNIGHT = /^(0?0:00(:00(\.0*)?)?( ?AM)?|12:00(:00(\.0*)?)? ?AM)$/i
/** The days on which spreadsheets and drivers put a time that has no day. */
const NO_DAY = /^(1899-12-3[01]|1900-01-01|1970-01-01)[T ]/
const NONZERO_DIGIT = /[1-9]/
const STARTS_WITH_LETTER = /^[a-z]/i
/** As in `CET+1` and `Q1`, but not `Etc/GMT+1` or `EST5EDT`, which are names of zones. */
const WORD_BEFORE_NUMBER = /(?<![a-z_/-])(?!EST5EDT|CST6CDT|MST7MDT|PST8PDT)([a-z]+)[+-]?0*[1-9]/gi
/** PostgreSQL reads `10:30.5` as minutes and seconds. */
const CLOCK_WITHOUT_HOUR = /^\d+:\d+\./

/** Each is the everyday name of zones that are hours apart. */
const AMBIGUOUS_ZONES = new Set('ACT AMST AMT AST CCT CST ECT GST IST SST WST'.split(' '))
/** Each has one common meaning, and a rare one. */
const LIKELY_OFFSETS = new Map([
  ['BST', '+01:00'],
  ['CDT', '-05:00'],
  ['PST', '-08:00'],
])

const isZone = (word: string): boolean => !MONTH_OR_WEEKDAY.test(word) && !OTHER_WORD.test(word)

function componentsOf(text: string): Components {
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

/** What a column of this type has no room for. */
function lossOf(
  text: string,
  { hasDate, clock, zones }: Components,
  type: string,
): string | undefined {
  const isUtc = zones.every((zone) => UTC.test(zone))
  if (type === 'date') {
    return clock && !(MIDNIGHT.test(clock) && isUtc) ? 'its time of day' : undefined
  }
  const keepsDate = type.startsWith('timestamp')
  if (hasDate && clock && !keepsDate && !NO_DAY.test(text)) return 'its date'
  return isUtc || type.endsWith('tz') ? undefined : 'its time zone'
}

/** PostgreSQL takes any word before a number for a zone, that many hours west, as POSIX does. */
function refusePosixZone(text: string, original: string): void {
  if (!Array.from(text.matchAll(WORD_BEFORE_NUMBER)).some(([, word]) => isZone(word))) return
  throw ambiguous(
    original,
    'does not say whether its zone is east or west of UTC. Write the offset alone, as in +01:00',
  )
}

function refuseClockWithoutHour({ hasDate, clock = '' }: Components, original: string): void {
  if (!hasDate || !CLOCK_WITHOUT_HOUR.test(clock)) return
  throw ambiguous(
    original,
    'does not say whether its time starts with hours or minutes. Write it as HH:MM:SS',
  )
}

export function wouldLose(text: string, loss: string, type: string, hint?: string): BadValue {
  const problem = `${shown(text)} would lose ${loss} in a column of type ${type}`
  return new BadValue(problem, 'BAD_RECORD', hint)
}

/** `fraction` is the digits after the point in the seconds of `text`. */
export function checkFraction(text: string, fraction: string, { name, modifier }: ValueType): void {
  // An interval's modifier has its fields in the upper half.
  const places = Math.min(MAX_SECOND_PLACES, modifier & 0xffff)
  if (NONZERO_DIGIT.test(fraction.slice(places))) {
    throw wouldLose(text, `the digits past ${places} decimal places`, name, ROUNDING_HINT)
  }
}

/** For dates, times and timestamps. One without a zone is in UTC, as in a filter. */
export function momentReader(
  type: ValueType,
  conventions: Conventions,
  options: ValueOptions,
): (text: string) => string {
  const { name } = type
  const plain = PLAIN[name] as RegExp | undefined
  const isTime = name === 'time' || name === 'timetz'

  const offsetOf = (zone: string, text: string): string => {
    const abbreviation = zone.toUpperCase()
    const given = options.zones.get(abbreviation)
    if (given) return given
    if (AMBIGUOUS_ZONES.has(abbreviation)) {
      throw new BadValue(
        `${shown(text)} does not say its offset, because several zones are called ${zone}. ` +
          `Settle it with _zones=${abbreviation}:+HH:MM or _zones=${abbreviation}:-HH:MM`,
        'AMBIGUOUS_VALUE',
      )
    }
    const likely = LIKELY_OFFSETS.get(abbreviation)
    if (!likely) return zone
    conventions.notes.add(
      `${abbreviation} was read as ${likely}. If that is wrong, give its offset with _zones.`,
    )
    return likely
  }

  return (original) => {
    if (plain?.test(original)) return original
    checkScalarLength(original)
    const text = isTime ? withPlainClock(original) : conventions.date(original)
    // A word such as `infinity` has no components.
    if (!/\d/.test(text)) return text
    const components = componentsOf(text)
    const loss = lossOf(text, components, name)
    if (loss) throw wouldLose(original, loss, name)
    refuseClockWithoutHour(components, original)
    const fraction = components.clock?.split('.')[1]
    if (fraction && !options.round) checkFraction(original, fraction, type)
    if (!name.endsWith('tz')) return text
    const [zone] = components.zones
    if (!zone) return `${text} +00`
    if (STARTS_WITH_LETTER.test(zone)) refusePosixZone(text, original)
    const offset = offsetOf(zone, original)
    return offset === zone ? text : `${text.replace(zone, ' ')} ${offset}`
  }
}
