import { LRUCache } from 'lru-cache'
import { exactParser } from '../exact-types.js'
import { FIRST_CELL } from './messages.js'

export type Row = Record<string, unknown>

/** Turns whole DataRows of text cells into objects. */
export type RowDecoder = (bytes: Buffer) => Row[]

type Decode = (bytes: Buffer, parsers: ((text: string) => unknown)[]) => Row[]
const decoders = new LRUCache<string, Decode>({ max: 200 })

/** Cells past the named ones are skipped. Objects come from one literal, so that all have the same hidden class. */
export function rowDecoder(names: readonly string[], types: readonly number[]): RowDecoder {
  const key = JSON.stringify(names)
  const decode = decoders.get(key) ?? compile(names)
  decoders.set(key, decode)
  const parsers = types.map(exactParser)
  return (bytes) => decode(bytes, parsers)
}

function compile(names: readonly string[]): Decode {
  const cells = names.map((_, index) => `
    length = bytes.readInt32BE(cell); cell += 4
    const value${index} = length < 0 ? null : parsers[${index}](bytes.utf8Slice(cell, cell += length))`)
  // Only a computed key makes `__proto__` an ordinary property.
  const members = names.map((name, index) => `${name === '__proto__' ? '["__proto__"]' : JSON.stringify(name)}: value${index}`)
  return new Function('bytes', 'parsers', `
    const rows = []
    for (let at = 0; at < bytes.length; at += 1 + bytes.readInt32BE(at + 1)) {
      let cell = at + ${FIRST_CELL}, length
      ${cells.join('')}
      rows.push({ ${members.join(', ')} })
    }
    return rows`) as Decode
}
