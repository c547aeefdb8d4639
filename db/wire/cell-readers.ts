// Turns binary cells into the values that a dialect's parser would make of their text. A reader
// that skips the text is used only for a parser that has been seen to agree with it; any other
// parser gets the text.

import { isDeepStrictEqual } from 'node:util'
import { hasFourDigitYear, MS_PER_DAY } from '../../core/json/spell-date.js'
import type { CellKind } from '../../core/rows/row-layout.js'
import { cellText, type Codec } from './codecs.js'
import { ExactDate } from '../../core/json/exact-date.js'
import { parseMoment, type Parser } from './exact-types.js'
import { DETAILS } from '../../core/json/spell-moment.js'
import { markWallClock } from '../../core/json/wall-clock.js'
import { readSafeInt8 } from '../../core/bytes/write-numbers.js'

export type CellReader = (source: DataView, at: number, length: number) => unknown

/** Gives `undefined` for a value that it cannot read. */
type Shortcut = (source: DataView, at: number) => unknown

/** The kinds that are worth getting in binary for objects. */
export const READ_IN_BINARY: readonly CellKind[] = [
  'bool',
  'int2',
  'int4',
  'date',
  'timestamp',
  'timestamptz',
]

/** PostgreSQL counts from 2000-01-01. */
const EPOCH_MS = 946_684_800_000

/** Makes a date of its milliseconds since 1970 and the microseconds past those. */
type MakeDate = (time: number, micros: number) => Date

function fromDate(make: MakeDate): Shortcut {
  return (source, at) => {
    const time = source.getInt32(at) * MS_PER_DAY + EPOCH_MS
    return hasFourDigitYear(time) ? make(time, 0) : undefined
  }
}

function fromTimestamp(make: MakeDate): Shortcut {
  return (source, at) => {
    // A double holds the microseconds of about 285 years on either side, and this is NaN beyond.
    const micros = readSafeInt8(source, at)
    if (Number.isNaN(micros)) return undefined
    const millis = Math.floor(micros / 1000)
    const rest = micros - millis * 1000
    // The division may have rounded up.
    return rest < 0 ? make(millis - 1 + EPOCH_MS, rest + 1000) : make(millis + EPOCH_MS, rest)
  }
}

/** `pg` gets its milliseconds from the fraction as a double, which can be one short. */
function millisAsPg(time: number, micros: number): number {
  const ofSecond = time - Math.floor(time / 1000) * 1000
  return Math.trunc(1000 * ((ofSecond * 1000 + micros) / 1_000_000))
}

const timeAsPg = (time: number, micros: number): number =>
  Math.floor(time / 1000) * 1000 + millisAsPg(time, micros)

const instantAsPg: MakeDate = (time, micros) => new Date(timeAsPg(time, micros))

/**
 * `pg` takes a date or time without a zone for one in the zone of the process. `Date` carries the
 * milliseconds over into the other fields before it applies the zone.
 */
const localAsPg: MakeDate = (time, micros) => new Date(1970, 0, 1, 0, 0, 0, timeAsPg(time, micros))

const exactAs = (kind: keyof typeof DETAILS): MakeDate => {
  const detail = DETAILS[kind]
  return (time, micros) => new ExactDate(detail + micros, time)
}

const EXACT: Partial<Record<CellKind, Shortcut>> = {
  date: fromDate(exactAs('date')),
  timestamp: fromTimestamp(exactAs('timestamp')),
  timestamptz: fromTimestamp(exactAs('timestamptz')),
}

/** What `pg` does by default. Each sample is a cell's bytes. */
const AS_PG: Partial<Record<CellKind, { read: Shortcut; samples: string[] }>> = {
  bool: { read: (source, at) => source.getUint8(at) !== 0, samples: ['00', '01'] },
  int2: { read: (source, at) => source.getInt16(at), samples: ['0000', '7fff', '8000'] },
  int4: {
    read: (source, at) => source.getInt32(at),
    samples: ['00000000', '7fffffff', '80000000'],
  },
  date: { read: fromDate(localAsPg), samples: ['00000000', '000022f6'] },
  timestamp: { read: fromTimestamp(localAsPg), samples: ['0000000000000000', '0002c0ffee123456'] },
  timestamptz: {
    read: fromTimestamp(instantAsPg),
    samples: ['0000000000000000', '0002c0ffee123456'],
  },
}

function shortcutFor(codec: Codec, parser: Parser): Shortcut | undefined {
  if (parser === parseMoment) return EXACT[codec.kind]
  const { read, samples = [] } = AS_PG[codec.kind] ?? {}
  const agrees = (hex: string): boolean => {
    const source = new DataView(Uint8Array.from(Buffer.from(hex, 'hex')).buffer)
    try {
      return isDeepStrictEqual(
        parser(cellText(codec, source, 0, source.byteLength)),
        read?.(source, 0),
      )
    } catch {
      return false
    }
  }
  return samples.every(agrees) ? read : undefined
}

/** A `Date` in a key must keep its microseconds, or going on from it would skip or repeat rows. */
export function cellReader(codec: Codec, parser: Parser, isKey: boolean): CellReader {
  const byText: CellReader = (source, at, length) => parser(cellText(codec, source, at, length))
  const losesDigits = isKey && codec.kind in DETAILS && parser !== parseMoment
  if (losesDigits) {
    return (source, at, length) => {
      const text = cellText(codec, source, at, length)
      const value = parser(text)
      return value instanceof Date ? new ExactDate(text, value.getTime()) : value
    }
  }
  const shortcut = shortcutFor(codec, parser)
  const read: CellReader = shortcut
    ? (source, at, length) => shortcut(source, at) ?? byText(source, at, length)
    : byText
  const { kind } = codec
  // Of a timestamp, only `pg`'s own parser is known to go by the zone of the process.
  const isLocal = parser !== parseMoment && (kind === 'date' || (kind === 'timestamp' && shortcut))
  if (!isLocal) return read
  return (source, at, length) => markWallClock(read(source, at, length), kind)
}
