// `Date.prototype.toJSON` takes longer than all the rest of a row. These give the same text from
// tables, for the years 1000 to 9999.

export const MS_PER_DAY = 86_400_000
const FIRST_MS = Date.UTC(1000, 0, 1)
const END_MS = Date.UTC(10_000, 0, 1)
const { getTime, toISOString, toJSON } = Date.prototype

const twoDigits = (value: number): string => String(value).padStart(2, '0')
/** `THH:MM:`, by the minutes since midnight. */
const MINUTES = Array.from(
  { length: 24 * 60 },
  (_, minutes) => `T${twoDigits(Math.floor(minutes / 60))}:${twoDigits(minutes % 60)}:`,
)
const SECONDS = Array.from({ length: 60 }, (_, seconds) => twoDigits(seconds))

const MILLIS = Array.from({ length: 1000 }, (_, millis) => `.${String(millis).padStart(3, '0')}Z`)

/** The text of recent days, by the low bits of their numbers. */
const CACHED_DAYS = 4096
const cachedNumbers = new Float64Array(CACHED_DAYS).fill(NaN)
const cachedTexts = new Array<string>(CACHED_DAYS).fill('')

/** `YYYY-MM-DD`, by the days since 1970. */
export function spellDay(day: number): string {
  const slot = day & (CACHED_DAYS - 1)
  if (cachedNumbers[slot] !== day) {
    cachedNumbers[slot] = day
    cachedTexts[slot] = new Date(day * MS_PER_DAY).toISOString().slice(0, 'YYYY-MM-DD'.length)
  }
  return cachedTexts[slot]
}

export function hasFourDigitYear(time: number): boolean {
  return time >= FIRST_MS && time < END_MS
}

/** `THH:MM:SS`, by the milliseconds since midnight. */
export function spellClock(millis: number): string {
  const seconds = (millis / 1000) | 0
  return MINUTES[(seconds / 60) | 0] + SECONDS[seconds % 60]
}

/** The date's time if its JSON is the usual one, and otherwise NaN. */
export function stockTime(date: Date): number {
  const isStock = date.toJSON === toJSON && date.toISOString === toISOString
  return isStock ? getTime.call(date) : NaN
}

/** What the date's `toJSON` gives, if it has one. */
export function dateJson(date: Date): unknown {
  const time = stockTime(date)
  if (!hasFourDigitYear(time)) return date.toJSON?.()
  const day = Math.floor(time / MS_PER_DAY)
  const millis = (time - day * MS_PER_DAY) | 0
  return spellDay(day) + spellClock(millis) + MILLIS[millis % 1000]
}
