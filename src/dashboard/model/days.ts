// Days are only counted here. PostgreSQL finds where each begins, in the request's time zone.

const DAY = /^(\d{4})-(\d\d)-(\d\d)$/
const OFFSET = /^([-+ ])(\d\d):?(\d\d)?$/
const MS_PER_MINUTE = 60_000

export const isDay = (text: string): boolean => DAY.test(text)

export function addDays(day: string, days: number): string {
  if (!isDay(day)) throw new Error(`Write the day "${day}" as YYYY-MM-DD.`)
  const date = new Date(`${day}T00:00:00Z`)
  if (Number.isNaN(date.getTime()) || dayInUtc(date) !== day) {
    throw new Error(`There is no day ${day}.`)
  }
  date.setUTCDate(date.getUTCDate() + days)
  return dayInUtc(date)
}

/** The day that it is at `now` in a zone, which may be a name or an offset. */
export function dayIn(zone: string, now: Date): string {
  const offset = OFFSET.exec(zone)
  if (offset) {
    const [, sign, hours, minutes = '0'] = offset
    const east = (Number(hours) * 60 + Number(minutes)) * (sign === '-' ? -1 : 1)
    return dayInUtc(new Date(now.getTime() + east * MS_PER_MINUTE))
  }
  const parts = new Intl.DateTimeFormat('en', { timeZone: zone }).formatToParts(now)
  const part = (name: string): number => Number(parts.find(({ type }) => type === name)?.value)
  return spellDay(part('year'), part('month'), part('day'))
}

function dayInUtc(date: Date): string {
  return spellDay(date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate())
}

function spellDay(year: number, month: number, day: number): string {
  const padded = (value: number, length: number): string => String(value).padStart(length, '0')
  return `${padded(year, 4)}-${padded(month, 2)}-${padded(day, 2)}`
}
