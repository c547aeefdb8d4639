// Tells whether a value that was sent to a client would bring a read back to the very value that it
// was made of. Where that is not certain, the answer is no.

import { isJsonNumber, isSameNumber } from '../json/exact-number.js'
import { members } from '../json/scan.js'

const DAY = /(?<day>\d{4}-\d\d-\d\d)/.source
const CLOCK = /(?<clock>\d\d:\d\d:\d\d)(?:\.(?<fraction>\d*?)0*)?/.source
const OFFSET = /(?<offset>Z|[+-]\d\d:\d\d)/.source
const MOMENT = new RegExp(`^${DAY}(?:[T ]${CLOCK}${OFFSET}?)?$`)

/** Both are JSON. `isMoment` is for dates and timestamps, and arrays of them. */
export function isSameKeyValue(sent: string, exact: string, isMoment: boolean): boolean {
  if (sent === exact) return true
  if (hasMembers(sent) || hasMembers(exact)) {
    return sent[0] === exact[0] && haveSameMembers(sent, exact, isMoment)
  }
  if (sent === 'null' || exact === 'null') return false
  const [sentText, exactText] = [textOf(sent), textOf(exact)]
  if (sentText === exactText) return true
  if (isJsonNumber(exact)) return isJsonNumber(sentText) && isSameNumber(sentText, exact)
  return isMoment && isSameMoment(sentText, exactText)
}

const hasMembers = (json: string): boolean => json[0] === '[' || json[0] === '{'
const textOf = (json: string): string => (json[0] === '"' ? (JSON.parse(json) as string) : json)

function haveSameMembers(sent: string, exact: string, isMoment: boolean): boolean {
  const [sentMembers, exactMembers] = [[...members(sent)], [...members(exact)]]
  return (
    sentMembers.length === exactMembers.length &&
    sentMembers.every(([name, value], index) => {
      const [exactName, exactValue] = exactMembers[index]
      return name === exactName && isSameKeyValue(value, exactValue, isMoment)
    })
  )
}

/** PostgreSQL reads no more of a text than its type has: a day, also a clock, or also an offset. */
function isSameMoment(sentText: string, exactText: string): boolean {
  const sent = MOMENT.exec(sentText)?.groups
  const exact = MOMENT.exec(exactText)?.groups
  // `pg` gives the infinities as numbers, which are spelled with a capital.
  if (!sent || !exact) return sentText.toLowerCase() === exactText
  if (!exact.clock) return sent.day === exact.day
  const secondOf = ({ day, clock = '00:00:00', offset = 'Z' }: typeof sent): number =>
    Date.parse(`${day}T${clock}${exact.offset ? offset : 'Z'}`)
  return secondOf(sent) === secondOf(exact) && (sent.fraction ?? '') === (exact.fraction ?? '')
}
