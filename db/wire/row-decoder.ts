import { LRUCache } from 'lru-cache'
import { exactParser } from './exact-types.js'
import { viewOf } from './cell-writer.js'
import { cellText, type Codec } from './codecs.js'
import { FIRST_CELL } from './messages.js'

export type Row = Record<string, unknown>

/** Turns whole DataRows into objects. */
type RowDecoder = (bytes: Buffer) => Row[]

type Decode = (
  bytes: Buffer,
  parsers: ((text: string) => unknown)[],
  codecs: readonly Codec[],
) => Row[]
const decoders = new LRUCache<string, Decode>({ max: 200 })

/**
 * Cells past the named ones are skipped. Objects come from one literal, so that all have the same
 * hidden class.
 */
export function rowDecoder(
  names: readonly string[],
  types: readonly number[],
  codecs: readonly Codec[],
): RowDecoder {
  const key = JSON.stringify([names, codecs.map((codec) => codec.textual)])
  const decode = decoders.get(key) ?? compile(names, codecs)
  decoders.set(key, decode)
  const parsers = types.map(exactParser)
  return (bytes) => decode(bytes, parsers, codecs)
}

function compile(names: readonly string[], codecs: readonly Codec[]): Decode {
  const textOf = (index: number): string =>
    codecs[index].textual
      ? 'decodeCell(bytes, latin1, cell, cell += length)'
      : `cellText(codecs[${index}], view, (cell += length) - length, length)`
  const cells = names.map(
    (_, index) => `
    length = bytes.readInt32BE(cell); cell += 4
    const value${index} = length < 0 ? null : parsers[${index}](${textOf(index)})`,
  )
  // Only a computed key makes `__proto__` an ordinary property.
  const members = names.map(
    (name, index) =>
      `${name === '__proto__' ? '["__proto__"]' : JSON.stringify(name)}: value${index}`,
  )
  return new Function(
    'decodeCell',
    'cellText',
    'viewOf',
    `return (bytes, parsers, codecs) => {
    const rows = [], view = viewOf(bytes), latin1 = bytes.toString('latin1')
    for (let at = 0; at < bytes.length; at += 1 + bytes.readInt32BE(at + 1)) {
      let cell = at + ${FIRST_CELL}, length
      ${cells.join('')}
      rows.push({ ${members.join(', ')} })
    }
    return rows
  }`,
  )(decodeCell, cellText, viewOf) as Decode
}

/** V8 copies a slice up to this long. A longer one would keep all of its source alive. */
const MAX_COPIED_SLICE = 12

/** Slicing a string is several times cheaper than a call to decode bytes. */
function decodeCell(bytes: Buffer, latin1: string, start: number, end: number): string {
  let plain = end - start <= MAX_COPIED_SLICE
  for (let at = start; plain && at < end; at++) plain = bytes[at] < 0x80
  return plain ? latin1.slice(start, end) : bytes.toString(undefined, start, end)
}
