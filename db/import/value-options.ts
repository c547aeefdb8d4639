import { RowstreamError, shown } from '../../core/errors.js'
import { choiceValue, onlyValue, type QueryPairs } from '../../core/query/pairs.js'
import type { ImportZone } from './zoned-clock.js'

export const DURATION_UNITS = ['d', 'h', 'min', 's', 'ms', 'us', 'ns'] as const
export const BYTES_WAYS = ['hex', 'base64', 'text'] as const

/** What the user has said about values whose meaning depends on a column's type. */
export interface ValueOptions {
  /** Whether digits that a column does not keep are rounded away. */
  round: boolean
  /** The unit of an interval that is a bare number. */
  durations: (typeof DURATION_UNITS)[number] | undefined
  bytes: (typeof BYTES_WAYS)[number] | undefined
  /** Offsets from UTC, by abbreviation in capitals. */
  zones: Map<string, string>
  /** Of a time without an offset, if that is not UTC. */
  zone?: ImportZone
}

/** A URL's `+` arrives as a space. */
const ZONE_OFFSET = /^([a-z]{2,6}):([ +-]?)(\d\d(?::?\d\d)?)$/i

export function valueOptions(pairs: QueryPairs): ValueOptions {
  const isBareRound = onlyValue(pairs, '_round') === ''
  return {
    round: isBareRound || choiceValue(pairs, '_round', ['true', 'false']) === 'true',
    durations: choiceValue(pairs, '_durations', DURATION_UNITS),
    bytes: choiceValue(pairs, '_bytes', BYTES_WAYS),
    zones: new Map(onlyValue(pairs, '_zones')?.split(',').map(zoneOffset)),
  }
}

function zoneOffset(text: string): [name: string, offset: string] {
  const [, name, sign, digits] = ZONE_OFFSET.exec(text.trim()) ?? []
  if (name) return [name.toUpperCase(), (sign === '-' ? '-' : '+') + digits]
  throw new RowstreamError(
    'BAD_QUERY',
    `_zones takes names with their offsets, as in IST:+05:30,CST:-06:00, not ${shown(text)}.`,
  )
}
