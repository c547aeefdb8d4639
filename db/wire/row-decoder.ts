import { LRUCache } from 'lru-cache'
import { COMPILED_ROW_FUNCTIONS } from '../../core/budgets.js'
import { viewOf } from '../../core/bytes/cell-writer.js'
import { FIRST_CELL } from '../../core/bytes/data-row.js'
import { rememberArrayText } from './array-keys.js'
import { cellReader } from './cell-readers.js'
import type { Codec } from './codecs.js'
import type { Parser } from './exact-types.js'

export type Row = Record<string, unknown>

/** Turns whole DataRows into objects. */
type RowDecoder = (bytes: Buffer) => Row[]

export interface DecodedColumn {
  name: string
  codec: Codec
  parser: Parser
  isKey: boolean
}

const decoders = new LRUCache<string, RowDecoder>({ max: COMPILED_ROW_FUNCTIONS })
const parserIds = new WeakMap<Parser, number>()
let parsersSeen = 0

function idOf(parser: Parser): number {
  if (!parserIds.has(parser)) parserIds.set(parser, parsersSeen++)
  return parserIds.get(parser) as number
}

/**
 * A function made for these columns. Cells past them are skipped. Objects come from one literal, so
 * that all have the same hidden class.
 */
export function rowDecoder(columns: readonly DecodedColumn[]): RowDecoder {
  const key = JSON.stringify(
    columns.map(({ name, codec, parser, isKey }) => [name, codec.kind, idOf(parser), isKey]),
  )
  const known = decoders.get(key)
  if (known) return known
  const decoder = compile(columns)
  decoders.set(key, decoder)
  return decoder
}

/** A name as the key of an object literal. Only a computed `__proto__` is an ordinary property. */
export function literalKey(name: string): string {
  return name === '__proto__' ? '["__proto__"]' : JSON.stringify(name)
}

function compile(columns: readonly DecodedColumn[]): RowDecoder {
  const readers = columns.map(({ codec, parser, isKey }) => {
    if (!codec.textual) return cellReader(codec, parser, isKey)
    return isKey ? (text: string) => rememberArrayText(parser(text), text) : parser
  })
  const cells = columns.map(({ codec }, index) => {
    const given = codec.textual
      ? 'decodeText(bytes, latin1, cell, cell + length)'
      : 'view, cell, length'
    return `
      length = view.getInt32(cell); cell += 4
      let value${index} = null
      if (length >= 0) { value${index} = read${index}(${given}); cell += length }`
  })
  const members = columns.map(({ name }, index) => `${literalKey(name)}: value${index}`)
  const source = `const [${readers.map((_, index) => `read${index}`).join(', ')}] = readers
  return function decodeRows(bytes) {
    const rows = [], view = viewOf(bytes), latin1 = bytes.toString('latin1')
    for (let at = 0; at < bytes.length; at += 1 + view.getInt32(at + 1)) {
      let cell = at + ${FIRST_CELL}, length
      ${cells.join('')}
      rows.push({ ${members.join(', ')} })
    }
    return rows
  }`
  return new Function('readers', 'decodeText', 'viewOf', source)(
    readers,
    decodeText,
    viewOf,
  ) as RowDecoder
}

/** V8 copies a slice up to this long. A longer one would keep all of its source alive. */
const MAX_COPIED_SLICE = 12

/** Slicing a string is several times cheaper than a call to decode bytes. */
function decodeText(bytes: Buffer, latin1: string, start: number, end: number): string {
  let isShortAscii = end - start <= MAX_COPIED_SLICE
  for (let at = start; isShortAscii && at < end; at++) isShortAscii = bytes[at] < 0x80
  return isShortAscii ? latin1.slice(start, end) : bytes.toString(undefined, start, end)
}

/**
 * Objects that are decoded long before their turn survive a collection or two, and are copied each
 * time.
 */
const BATCH_BYTES = 16 * 1024

/** Whole DataRows, a few at a time. */
export function* smallBatches(bytes: Buffer): Generator<Buffer, void, undefined> {
  const view = viewOf(bytes)
  let start = 0
  do {
    let end = start
    while (end < bytes.length && end - start < BATCH_BYTES) end += 1 + view.getInt32(end + 1)
    yield bytes.subarray(start, end)
    start = end
  } while (start < bytes.length)
}
