// A vector's values in Parquet's PLAIN encoding: without the nulls, one after another.

import { copyText } from '../../../core/bytes/cell-writer.js'
import { Bytes } from '../columns/bytes.js'
import { appendBits, type Vector } from '../columns/vector.js'
import { leafOf } from './schema.js'

const LENGTH_BYTES = 4
/** Up to this length, a loop copies text sooner than a call into Node does. */
const SHORT_TEXT = 256

/** Fills `out`, and gives the bytes that each value takes, or 0 if that varies or is less. */
export function writePlain(vector: Vector, out: Bytes): number {
  out.clear()
  const { field, width } = vector
  if (width === 0) return writeStrings(vector, out)
  if (field.scalar === 'boolean') return writeBooleans(vector, out)
  if (field.scalar === 'int16') return writeWidened(vector, out)
  if (field.scalar !== 'decimal') return writeWords(vector, width, out)
  if (leafOf(field).type === 'INT64') return writeWords(vector, 8, out)

  // A long decimal is big-endian.
  writeWords(vector, width, out)
  for (let at = 0; at < out.size; at += width) out.bytes.subarray(at, at + width).reverse()
  return width
}

/** The lowest `kept` bytes of each value. */
function writeWords(vector: Vector, kept: number, out: Bytes): number {
  const { length, nulls, width, values } = vector
  if (nulls === 0 && kept === width) {
    out.append(values.written)
    return kept
  }
  out.extend((length - nulls) * kept)
  const present = vector.present.bytes
  const { words } = out
  for (let row = 0, to = 0; row < length; row++) {
    if (present[row] === 0) continue
    const from = (row * width) >> 2
    for (let part = 0; part < kept >> 2; part++) words[to++] = values.words[from + part]
  }
  return kept
}

function writeWidened({ length, nulls, present, values }: Vector, out: Bytes): number {
  out.extend((length - nulls) * 4)
  for (let row = 0, to = 0; row < length; row++) {
    if (present.bytes[row] === 1) out.words[to++] = values.view.getInt16(2 * row, true)
  }
  return 4
}

function writeBooleans({ length, nulls, present, values }: Vector, out: Bytes): number {
  const flags = new Bytes()
  flags.extend(length - nulls)
  for (let row = 0, to = 0; row < length; row++) {
    if (present.bytes[row] === 1) flags.bytes[to++] = values.bytes[row]
  }
  appendBits(flags.bytes, flags.size, out)
  return 0
}

function writeStrings(vector: Vector, out: Bytes): number {
  const { length, nulls, values, field } = vector
  let to = out.extend(values.size + (length - nulls) * LENGTH_BYTES)
  const { view } = out
  const source = values.view
  const present = vector.present.bytes
  const offsets = vector.offsets.words
  const isText = field.scalar !== 'binary'
  for (let row = 0; row < length; row++) {
    if (present[row] === 0) continue
    const at = offsets[row]
    const size = offsets[row + 1] - at
    view.setInt32(to, size, true)
    to += LENGTH_BYTES
    // What follows a short value is copied with it, and then overwritten.
    if (size <= 4) view.setInt32(to, source.getInt32(at, true), true)
    else if (isText && size <= SHORT_TEXT) copyText(source, at, size, view, to)
    else values.bytes.copy(out.bytes, to, at, at + size)
    to += size
  }
  return 0
}
