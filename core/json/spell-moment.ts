// Writes a date or time of the years 1000 to 9999 as `to_json` does. An `ExactDate` from a binary
// cell keeps its time and one small number, its detail, and is spelled only if somebody asks.

import { MS_PER_DAY, spellClock, spellDay } from './spell-date.js'

/** A detail is one of these, plus the microseconds past the millisecond. */
export const DETAILS = { date: 0, timestamp: 1000, timestamptz: 2000 } as const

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
  const micros = (millis % 1000) * 1000 + (detail % 1000)
  let text = spellDay(day) + spellClock(millis)
  if (micros > 0) text += spellFraction(micros)
  return detail >= DETAILS.timestamptz ? `${text}+00:00` : text
}
