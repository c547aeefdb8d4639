// PostgreSQL reads a date, a time and a zone from any such text, and drops without a word those that
// the column does not keep. This finds each of them first, and refuses what would be dropped.
import { shown } from '../../core/errors.js'
import { withPlainClock } from '../../core/text/dates.js'
import {
  AMBIGUOUS_ZONES,
  type Components,
  componentsOf,
  doubtAboutClock,
  doubtAboutSide,
  isInUtc,
  LIKELY_OFFSETS,
} from '../../core/text/time-components.js'
import type { Conventions } from './conventions.js'
import { checkScalarLength } from './long-text.js'
import { ROUNDING_HINT } from './numbers.js'
import { ambiguous, BadValue } from './upload.js'
import type { ValueOptions } from './value-options.js'
import type { ValueType } from './value-types.js'
import { onClockOf } from './zoned-clock.js'

const MAX_SECOND_PLACES = 6
/** Whole seconds, and nothing that the type lacks. Most values are, and need no closer look. */
const PLAIN: Record<string, RegExp> = {
  date: /^\d{4}-\d\d-\d\d$/,
  time: /^\d\d:\d\d:\d\d$/,
  timestamp: /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d$/,
  timestamptz: /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:Z|[+-]\d\d(?::\d\d)?)$/,
}
const MIDNIGHT = /^(0?0:00(:00(\.0*)?)?( ?AM)?|12:00(:00(\.0*)?)? ?AM)$/i
/** The days on which spreadsheets and drivers put a time that has no day. */
const NO_DAY = /^(1899-12-3[01]|1900-01-01|1970-01-01)[T ]/
const NONZERO_DIGIT = /[1-9]/
/** What a column of this type has no room for. */
function lossOf(text: string, components: Components, type: string): string | undefined {
  const { hasDate, clock } = components
  const isUtc = isInUtc(components)
  if (type === 'date') {
    return clock && !(MIDNIGHT.test(clock) && isUtc) ? 'its time of day' : undefined
  }
  const keepsDate = type.startsWith('timestamp')
  if (hasDate && clock && !keepsDate && !NO_DAY.test(text)) return 'its date'
  return isUtc || type.endsWith('tz') ? undefined : 'its time zone'
}

function refuseIf(doubt: string | undefined, original: string): void {
  if (doubt) throw ambiguous(original, doubt)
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

/** For dates, times and timestamps. One without a zone is in UTC or the server's, as in a filter. */
export function momentReader(
  type: ValueType,
  conventions: Conventions,
  options: ValueOptions,
): (text: string) => string {
  const { name, clock } = type
  if (clock) {
    const read = momentReader(
      { ...type, name: 'timestamptz', clock: undefined },
      conventions,
      options,
    )
    return (original) => onClockOf(clock, read(original), original, options.zone)
  }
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
    refuseIf(doubtAboutClock(components), original)
    const fraction = components.clock?.split('.')[1]
    if (fraction && !options.round) checkFraction(original, fraction, type)
    if (!name.endsWith('tz')) return text
    const [zone] = components.zones
    // A time of day alone has no date by which a zone would give its offset.
    const isInOwnZone = options.zone && !isTime && !conventions.isSinceEpoch(original)
    if (!zone) return `${text} ${isInOwnZone ? options.zone?.name : '+00'}`
    refuseIf(doubtAboutSide(text, components), original)
    const offset = offsetOf(zone, original)
    return offset === zone ? text : `${text.replace(zone, ' ')} ${offset}`
  }
}
