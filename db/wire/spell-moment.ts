// Writes a date or time of the years 1000 to 9999 as `to_json` does. An `ExactDate` from a binary
// cell keeps its time and one small number, its detail, and is spelled only if somebody asks.

const MS_PER_DAY = 86_400_000

/** A detail is one of these, plus the microseconds past the millisecond. */
export const DETAILS = { date: 0, timestamp: 1000, timestamptz: 2000 } as const

const twoDigits = (value: number): string => String(value).padStart(2, '0')
/** `THH:MM:`, by the minutes since midnight. */
const MINUTES = Array.from(
  { length: 24 * 60 },
  (_, minutes) => `T${twoDigits(Math.floor(minutes / 60))}:${twoDigits(minutes % 60)}:`,
)
const SECONDS = Array.from({ length: 60 }, (_, seconds) => twoDigits(seconds))

/** The text of recent days, by the low bits of their numbers. */
const CACHED_DAYS = 4096
const cachedNumbers = new Float64Array(CACHED_DAYS).fill(NaN)
const cachedTexts = new Array<string>(CACHED_DAYS).fill('')

function spellDay(day: number): string {
  const slot = day & (CACHED_DAYS - 1)
  if (cachedNumbers[slot] !== day) {
    cachedNumbers[slot] = day
    cachedTexts[slot] = new Date(day * MS_PER_DAY).toISOString().slice(0, 'YYYY-MM-DD'.length)
  }
  return cachedTexts[slot]
}

function spellFraction(micros: number): string {
  let digits = 6
  let rest = micros
  for (; rest % 10 === 0; digits--) rest /= 10
  return `.${String(rest).padStart(digits, '0')}`
}

export function spellMoment(time: number, detail: number): string {
  const day = Math.floor(time / MS_PER_DAY)
  if (detail === DETAILS.date) return spellDay(day)
  const millis = (time - day * MS_PER_DAY) | 0
  const seconds = (millis / 1000) | 0
  const micros = (millis % 1000) * 1000 + (detail % 1000)
  let text = spellDay(day) + MINUTES[(seconds / 60) | 0] + SECONDS[seconds % 60]
  if (micros > 0) text += spellFraction(micros)
  return detail >= DETAILS.timestamptz ? `${text}+00:00` : text
}
