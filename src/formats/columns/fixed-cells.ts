// Turns cells from PostgreSQL into little-endian values of a fixed width. Each type has a loop of
// its own, which V8 compiles for that type alone.
//
// What must stay true: a value that the type cannot hold throws. A null leaves its zeros.

import type { FixedType } from './cells.js'
import { fillDecimals, fillDoubles, fillMoney } from './decimal-cells.js'
import { type Field, type Scalar, unfit } from './field-types.js'

const INT32_MAX = 0x7fffffff
const INT32_MIN = -0x80000000
const WORD = 2 ** 32
/** From 1970, where the formats count from, to 2000, where PostgreSQL does. */
export const EPOCH_DAYS = 10_957
export const MICROS_PER_DAY = 86_400_000_000
const EPOCH_HIGH = Math.floor((EPOCH_DAYS * MICROS_PER_DAY) / WORD)
const EPOCH_LOW = (EPOCH_DAYS * MICROS_PER_DAY) % WORD

const fillBytes: FixedType['fill'] = ({ source, starts, count }, { bytes }, to) => {
  for (let row = 0; row < count; row++) {
    if (starts[row] >= 0) bytes[to + row] = source.getUint8(starts[row])
  }
}

const fill16: FixedType['fill'] = ({ source, starts, count }, { view }, to) => {
  for (let row = 0; row < count; row++) {
    if (starts[row] >= 0) view.setInt16(to + 2 * row, source.getInt16(starts[row]), true)
  }
}

const fill32: FixedType['fill'] = ({ source, starts, count }, { words }, to) => {
  for (let row = 0, word = to >> 2; row < count; row++, word++) {
    const at = starts[row]
    if (at >= 0) words[word] = source.getInt32(at)
  }
}

const fill64: FixedType['fill'] = ({ source, starts, count }, { words }, to) => {
  for (let row = 0; row < count; row++) {
    const at = starts[row]
    if (at < 0) continue
    const word = (to >> 2) + 2 * row
    words[word] = source.getInt32(at + 4)
    words[word + 1] = source.getInt32(at)
  }
}

const fillUuids: FixedType['fill'] = ({ source, starts, count }, { words }, to) => {
  for (let row = 0; row < count; row++) {
    const at = starts[row]
    if (at < 0) continue
    const word = (to >> 2) + 4 * row
    for (let part = 0; part < 4; part++) words[word + part] = source.getInt32(at + 4 * part, true)
  }
}

const fillDates: FixedType['fill'] = ({ source, starts, count }, { words }, to, field) => {
  for (let row = 0, word = to >> 2; row < count; row++, word++) {
    if (starts[row] < 0) continue
    const days = source.getInt32(starts[row])
    if (days === INT32_MAX || days === INT32_MIN) throw unfit(field, 'an infinite date')
    words[word] = days + EPOCH_DAYS
  }
}

const fillTimes: FixedType['fill'] = (cells, out, to, field) => {
  const { source, starts, count } = cells
  for (let row = 0; row < count; row++) {
    const at = starts[row]
    if (at < 0) continue
    const micros = source.getInt32(at) * WORD + source.getUint32(at + 4)
    if (micros >= MICROS_PER_DAY) throw unfit(field, 'the time 24:00:00')
  }
  fill64(cells, out, to, field)
}

const fillTimestamps: FixedType['fill'] = ({ source, starts, count }, { words }, to, field) => {
  for (let row = 0; row < count; row++) {
    const at = starts[row]
    if (at < 0) continue
    const word = (to >> 2) + 2 * row
    const given = source.getInt32(at)
    if (given === INT32_MAX || given === INT32_MIN) throw unfit(field, 'an infinite timestamp')
    const low = source.getUint32(at + 4) + EPOCH_LOW
    const high = given + EPOCH_HIGH + (low >= WORD ? 1 : 0)
    // The very last values are left out too, since DuckDB takes the largest for infinity.
    if (high >= INT32_MAX) throw unfit(field, 'a timestamp after the year 294246')
    words[word] = low
    words[word + 1] = high
  }
}

/** A boolean takes a byte here. The other scalars have no fixed width. */
const FIXED_TYPES: Partial<Record<Scalar, FixedType>> = {
  boolean: { width: 1, fill: fillBytes },
  int16: { width: 2, fill: fill16 },
  int32: { width: 4, fill: fill32 },
  int64: { width: 8, fill: fill64 },
  float32: { width: 4, fill: fill32 },
  float64: { width: 8, fill: fill64 },
  decimal: { width: 16, fill: fillDecimals },
  date: { width: 4, fill: fillDates },
  time: { width: 8, fill: fillTimes },
  timestamp: { width: 8, fill: fillTimestamps },
  instant: { width: 8, fill: fillTimestamps },
  uuid: { width: 16, fill: fillUuids },
}

const MADE_OF = {
  numeric: { width: 8, fill: fillDoubles },
  money: { width: 16, fill: fillMoney },
  uuid: undefined,
}

export function fixedTypeOf({ scalar, madeOf }: Field): FixedType | undefined {
  return madeOf ? MADE_OF[madeOf] : FIXED_TYPES[scalar]
}
