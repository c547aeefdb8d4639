import { MS_PER_DAY } from './spell-date.js'
import { spellMoment } from './spell-moment.js'

const ZERO = '0'.charCodeAt(0)
/** Of `2024-03-31`, and of that with ` 02:30:00`. */
const DAY_LENGTH = 10
const CLOCK_END = 19
const DAY = /(\d+)-(\d\d)-(\d\d)/.source
const CLOCK = /(\d\d):(\d\d):(\d\d)(\.\d+)?/.source
const OFFSET = /([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?/.source
const MOMENT = new RegExp(`^${DAY}(?: ${CLOCK}(?:${OFFSET})?)?( BC)?$`)
const USUAL_MOMENT = /^\d{4}-\d\d-\d\d(?: [\d:.]+(?:\+00)?)?$/
/** From 0000-03-01 to 1970-01-01. */
const DAYS_BEFORE_1970 = 719_468

/**
 * A `Date` that remembers what PostgreSQL sent, and gives that back in JSON and as a query
 * parameter until it is changed. A `date` or `timestamp` counts as UTC, whatever the time zone of
 * the process.
 */
export class ExactDate extends Date {
  /** PostgreSQL's text. Or, from a binary cell: what `spellMoment` needs beside the time. */
  readonly #source: string | number
  readonly #time: number

  static {
    // Libraries copy a date with `new date.constructor(time)`.
    this.prototype.constructor = Date
  }

  constructor(source: string | number, time = timeOf(source as string)) {
    super(time)
    this.#time = typeof source === 'number' ? time : this.getTime()
    this.#source = source
  }

  /** What `toJSON` would give `spellMoment` beside the time, if it would call that. */
  static detailOf(date: Date): number | undefined {
    if (!(#source in date) || date.toJSON !== ExactDate.prototype.toJSON) return undefined
    const source = date.#source
    const isUnchanged = Object.is(date.getTime(), date.#time)
    return typeof source === 'number' && isUnchanged ? source : undefined
  }

  override toJSON(): string {
    if (!Object.is(this.getTime(), this.#time)) return super.toJSON()
    const text = this.#source
    if (typeof text === 'number') return spellMoment(this.#time, text)
    const space = text.indexOf(':') - ' 00'.length
    if (space < 0) return text
    const clock = text.slice(space + 1)
    // JSON spells out the minutes of an offset.
    const mayHaveOffset = clock.length > '00:00:00'.length
    const spelled = mayHaveOffset ? clock.replace(/[+-]\d\d(?!:)/, '$&:00') : clock
    return `${text.slice(0, space)}T${spelled}`
  }
}

function timeOf(text: string): number {
  return USUAL_MOMENT.test(text) ? usualTime(text) : anyTime(text)
}

const pairAt = (text: string, at: number): number =>
  (text.charCodeAt(at) - ZERO) * 10 + text.charCodeAt(at + 1) - ZERO

/** With a year of four digits and no offset, every number has its fixed place. */
function usualTime(text: string): number {
  const day = dayTime(pairAt(text, 0) * 100 + pairAt(text, 2), pairAt(text, 5), pairAt(text, 8))
  if (text.length === DAY_LENGTH) return day
  const seconds = secondsOf(pairAt(text, 11), pairAt(text, 14), pairAt(text, 17))
  return day + seconds * 1000 + usualMillis(text)
}

function usualMillis(text: string): number {
  if (text[CLOCK_END] !== '.') return 0
  let millis = 0
  let at = CLOCK_END + 1
  for (let scale = 100; scale >= 1 && text.charCodeAt(at) >= ZERO; scale /= 10) {
    millis += (text.charCodeAt(at) - ZERO) * scale
    at++
  }
  return millis
}

function secondsOf(hours: number, minutes: number, seconds: number): number {
  return hours * 3600 + minutes * 60 + seconds
}

function anyTime(text: string): number {
  const parts = MOMENT.exec(text)
  if (!parts) return NaN
  const [
    ,
    year,
    month,
    day,
    hour = '0',
    minute = '0',
    second = '0',
    fraction = '.',
    sign,
    zoneHours = '0',
    zoneMinutes = '0',
    zoneSeconds = '0',
    bc,
  ] = parts
  const offset = secondsOf(Number(zoneHours), Number(zoneMinutes), Number(zoneSeconds))
  const local = secondsOf(Number(hour), Number(minute), Number(second))
  const seconds = sign === '-' ? local + offset : local - offset
  const millis = Number(fraction.padEnd(4, '0').slice(1, 4))
  // 1 BC is the year 0.
  const signedYear = bc ? 1 - Number(year) : Number(year)
  return dayTime(signedYear, Number(month), Number(day)) + seconds * 1000 + millis
}

/**
 * `Date.UTC` is slower, and reads the years 0 to 99 as 1900 and on. Years that start in March have
 * their leap day last.
 */
function dayTime(year: number, month: number, day: number): number {
  const years = month > 2 ? year : year - 1
  const leapDays = Math.floor(years / 4) - Math.floor(years / 100) + Math.floor(years / 400)
  const monthsSinceMarch = (month + 9) % 12
  // From March on, every five months have 153 days.
  const dayOfYear = Math.floor((153 * monthsSinceMarch + 2) / 5) + day - 1
  return (years * 365 + leapDays + dayOfYear - DAYS_BEFORE_1970) * MS_PER_DAY
}
