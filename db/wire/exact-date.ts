const ZERO = '0'.charCodeAt(0)
/** Of `2024-03-31`, and of that with ` 02:30:00`. */
const [DAY_LENGTH, CLOCK_END] = [10, 19]
const MOMENT =
  /^(\d+)-(\d\d)-(\d\d)(?: (\d\d):(\d\d):(\d\d)(\.\d+)?(?:([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?)?)?( BC)?$/
const USUAL_MOMENT = /^\d{4}-\d\d-\d\d(?: [\d:.]+(?:\+00)?)?$/
const MS_PER_DAY = 86_400_000
/** From 0000-03-01 to 1970-01-01. */
const DAYS_BEFORE_1970 = 719_468

/**
 * A `Date` that remembers what PostgreSQL sent, and gives that back in JSON and as a query parameter until it is
 * changed. A `date` or `timestamp` counts as UTC, whatever the time zone of the process.
 */
export class ExactDate extends Date {
  readonly #text: string
  readonly #time: number

  static {
    // Libraries copy a date with `new date.constructor(time)`.
    this.prototype.constructor = Date
  }

  constructor(text: string, time = USUAL_MOMENT.test(text) ? usualTime(text) : anyTime(text)) {
    super(time)
    this.#time = this.getTime()
    this.#text = text
  }

  override toJSON(): string {
    if (!Object.is(this.getTime(), this.#time)) return super.toJSON()
    const text = this.#text
    const space = text.indexOf(':') - ' 00'.length
    if (space < 0) return text
    const clock = text.slice(space + 1)
    // JSON spells out the minutes of an offset.
    return `${text.slice(0, space)}T${clock.length > '00:00:00'.length ? clock.replace(/[+-]\d\d(?!:)/, '$&:00') : clock}`
  }
}

const pairAt = (text: string, at: number): number =>
  (text.charCodeAt(at) - ZERO) * 10 + text.charCodeAt(at + 1) - ZERO

/** With a year of four digits and no offset, every number has its fixed place. */
function usualTime(text: string): number {
  const day = dayTime(pairAt(text, 0) * 100 + pairAt(text, 2), pairAt(text, 5), pairAt(text, 8))
  if (text.length === DAY_LENGTH) return day
  let millis = 0
  for (
    let at = CLOCK_END + 1, scale = text[CLOCK_END] === '.' ? 100 : 0;
    scale >= 1 && text.charCodeAt(at) >= ZERO;
    at++, scale /= 10
  ) {
    millis += (text.charCodeAt(at) - ZERO) * scale
  }
  return day + (pairAt(text, 11) * 3600 + pairAt(text, 14) * 60 + pairAt(text, 17)) * 1000 + millis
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
  const offset = (sign === '-' ? -1 : 1) * (+zoneHours * 3600 + +zoneMinutes * 60 + +zoneSeconds)
  return (
    dayTime(bc ? 1 - +year : +year, +month, +day) +
    (+hour * 3600 + +minute * 60 + +second - offset) * 1000 +
    +fraction.padEnd(4, '0').slice(1, 4)
  )
}

/** `Date.UTC` is slower, and reads the years 0 to 99 as 1900 and on. Years that start in March have their leap day last. */
function dayTime(year: number, month: number, day: number): number {
  const years = month > 2 ? year : year - 1
  const leapDays = Math.floor(years / 4) - Math.floor(years / 100) + Math.floor(years / 400)
  return (
    (years * 365 +
      leapDays +
      Math.floor((153 * ((month + 9) % 12) + 2) / 5) +
      day -
      1 -
      DAYS_BEFORE_1970) *
    MS_PER_DAY
  )
}
