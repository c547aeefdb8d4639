// Writes a `Date` as a JSON string, without making the string: joining its pieces and copying them
// out again takes a tenth of a transformed row's time.
//
// What must stay true: the bytes are those of the date's own `toJSON`.

import { hasFourDigitYear, MS_PER_DAY, stockTime } from '../json/spell-date.js'
import { packWords } from './cell-writer.js'
import { ExactDate } from '../json/exact-date.js'
import { DETAILS } from '../json/spell-moment.js'
import { writeDigits } from './write-numbers.js'
import { DAYS_FROM_1970_TO_2000, writeClock, writeDay } from './write-times.js'

/** With the bytes that may be spoiled. */
export const MAX_DATE_BYTES = 48

const [QUOTE, LETTER_T, DOT, LETTER_Z] = Buffer.from('"T.Z')
const UTC = '+00:00'
const [PACKED_UTC] = packWords(UTC)

/** Gives where it ended, which is `to` for a date that only its `toJSON` can spell. */
export function writeDate(date: Date, out: DataView, to: number): number {
  const detail = ExactDate.detailOf(date)
  const time = detail === undefined ? stockTime(date) : date.getTime()
  if (!hasFourDigitYear(time)) return to
  const day = Math.floor(time / MS_PER_DAY)
  out.setUint8(to, QUOTE)
  let at = writeDay((day - DAYS_FROM_1970_TO_2000) | 0, out, (to + 1) | 0)
  if (detail !== DETAILS.date) {
    out.setUint8(at, LETTER_T)
    at = writeTimeOfDay((time - day * MS_PER_DAY) | 0, detail, out, (at + 1) | 0)
  }
  out.setUint8(at, QUOTE)
  return (at + 1) | 0
}

function writeTimeOfDay(
  ofDay: number,
  detail: number | undefined,
  out: DataView,
  to: number,
): number {
  const seconds = (ofDay / 1000) | 0
  const millis = (ofDay - Math.imul(seconds, 1000)) | 0
  if (detail === undefined) {
    const dot = writeClock(seconds, 0, out, to)
    out.setUint8(dot, DOT)
    const end = writeDigits(millis, 3, out, (dot + 1) | 0)
    out.setUint8(end, LETTER_Z)
    return (end + 1) | 0
  }
  const end = writeClock(seconds, (millis * 1000 + (detail % 1000)) | 0, out, to)
  if (detail < DETAILS.timestamptz) return end
  out.setFloat64(end, PACKED_UTC, true)
  return (end + UTC.length) | 0
}
