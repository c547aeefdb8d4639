// PostgreSQL reads an interval as a list of parts. It passes over commas, gives each part its own
// sign, and finds a unit for a number that has none. So it reads other programs' notations without
// an error, but as other values. These are rewritten if they have one meaning, and else refused.
import { shown } from '../../core/errors.js'
import { checkScalarLength } from './long-text.js'
import { ambiguous, BadValue } from './upload.js'

const ISO_8601 = /^\s*P/
/** Days and a clock under one sign: .NET's `-1.02:03:04`, and standard SQL's `-1 02:03:04`. */
const DAYS_AND_CLOCK = /^\s*([+-]?)(\d+)[. ](\d+:\d\d:\d\d(?:\.\d+)?)\s*$/
/** As Go writes it: `-1h30m0s`. */
const JOINED_UNDER_MINUS = /^\s*-(?:[\d.]+[a-z]+){2,}\s*$/i
const JOINED_PART = /[\d.]+[a-z]+/gi
/** As in `-1 day, 23:00:00`, where Python means the minus for the days alone. */
const PYTHON = /^\s*-\d+ days?, \d+:/
/** PostgreSQL reads no interval that is longer. */
const MAX_LENGTH = 256

const DOUBTS = [
  {
    pattern: /\d,\d/,
    problem: 'has a comma in a number. Write it with a decimal point, and no grouping',
  },
  {
    pattern: /[a-z][\s,]*[+-]?[\d.]+(?:\s+ago)?\s*$/i,
    problem: 'ends in a number that has no unit. Write the unit after it',
  },
  {
    pattern: /\d ?y(?:ea)?r?s?[\s,]*[+-]?[\d.]+ ?m(?![a-z])|\d ?m[\s,]*[+-]?[\d.]+ ?[wd]/i,
    problem: 'does not say whether m is months or minutes. Write mon or min',
  },
]
const MINUS_BEFORE_UNSIGNED = /^[\s@]*-\s*[\d.]+\s*[a-z]+[\s,]*[\d.]/i

/** An interval in a notation that PostgreSQL reads as it was meant. */
export function plainInterval(text: string): string {
  checkScalarLength(text)
  if (ISO_8601.test(text)) return text
  if (text.length > MAX_LENGTH) throw new BadValue(`${shown(text)} is too long for an interval`)
  const [, sign, days, clock] = DAYS_AND_CLOCK.exec(text) ?? []
  if (clock) return `${sign}${days} days ${sign}${clock}`
  const doubt = DOUBTS.find(({ pattern }) => pattern.test(text))
  if (doubt) throw ambiguous(text, doubt.problem)
  if (JOINED_UNDER_MINUS.test(text)) {
    return Array.from(text.matchAll(JOINED_PART), ([part]) => `-${part}`).join(' ')
  }
  if (MINUS_BEFORE_UNSIGNED.test(text) && !PYTHON.test(text)) {
    throw ambiguous(text, 'does not say whether its minus is for all parts. Give each part a sign')
  }
  return text
}
