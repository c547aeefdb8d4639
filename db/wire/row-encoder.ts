import { LRUCache } from 'lru-cache'
import {
  type CellWriter,
  MAX_FIXED_BYTES,
  MAX_GROWTH,
  packWords,
  writeAscii,
} from './cell-writer.js'
import type { Codec } from './codecs.js'
import { type HugeRowEncoder, hugeRowEncoder } from './huge-row.js'
import { DATA_ROW, FIRST_CELL, HEADER_BYTES } from './messages.js'
import { writeInteger } from './write-numbers.js'
import { writeEscaped, writeEscapedAscii } from './write-text.js'

/** How a row is spelled, and the text around it. */
export interface RowLayout {
  notation: 'json' | 'csv' | 'rawCsv'
  before: string
  after: string
  /** If set, this text and the row's position, as a JSON array, stand between the row and `after`. */
  beforePosition?: string
  /** Stands for the position of a row that has none. */
  noPosition?: string
  omitNulls?: boolean
}

/** The cells of a DataRow: first one for each of `names`, then any that only make up the position. */
export interface RowShape {
  names: readonly string[]
  codecs: readonly Codec[]
  /** The cells that make up the position; none if rows have no position. */
  position: readonly number[]
  /** Whether a position is followed by `@` and the number of rows so far. */
  numbered: boolean
}

/** Where an encoder writes, and what it reports. */
export interface Output {
  view: DataView
  length: number
  /** Rows written since the stream began. */
  rows: number
  /** ASCII text at the start of each position's array. */
  positionPrefix: string
  /** Where in the source the last row written starts. */
  lastRow: number
  /** The room that the next row may need, if the encoder stopped for lack of it; otherwise 0. */
  wanted: number
}

export interface RowEncoder {
  /** Writes the whole DataRows from `at` on for which `output` has room, and returns where it stopped. */
  (source: DataView, at: number, end: number, output: Output): number
  /** For a row too large to write in one go. */
  huge?: HugeRowEncoder
}

const encoders = new LRUCache<string, RowEncoder>({ max: 200 })

/**
 * A function made for one shape and layout, with no loop over columns and no string per row. Its source holds only
 * numbers: names and other text appear as the numbers that store them.
 */
export function rowEncoder(shape: RowShape, layout: RowLayout): RowEncoder {
  const key = JSON.stringify([
    shape.names,
    shape.codecs.map((codec) => codec.name),
    shape.position,
    shape.numbered,
    layout,
  ])
  let encoder = encoders.get(key)
  if (!encoder) encoders.set(key, (encoder = compile(shape, layout)))
  return encoder
}

const MAX_COUNTER_BYTES = 20

class Program {
  readonly lines: string[] = []
  readonly functions: unknown[] = []
  fixedBytes = MAX_COUNTER_BYTES

  add(line: string): void {
    this.lines.push(line)
  }

  /** The name under which generated code can call `fn`. */
  use(fn: unknown): string {
    if (!this.functions.includes(fn)) this.functions.push(fn)
    return `f${this.functions.indexOf(fn)}`
  }

  /** Code that stores `text` eight bytes at a time. What it writes past the end is overwritten by what follows. */
  literal(text: string): string {
    const length = Buffer.byteLength(text)
    const code =
      length === 1
        ? `out.setUint8(to, ${text.charCodeAt(0)}); `
        : packWords(text)
            .map((word, index) => `out.setFloat64((to + ${8 * index}) | 0, ${word}, true); `)
            .join('')
    this.fixedBytes += length + 8
    return length > 0 ? `${code}to = (to + ${length}) | 0;` : ''
  }

  /** Code that writes cell `index` after `lead`, or `ifNull` instead of both. */
  cell(index: number, write: CellWriter, quote: string, lead: string, ifNull: string): void {
    this.fixedBytes += MAX_FIXED_BYTES
    this.add(`if (length${index} < 0) { ${this.literal(ifNull)} } else {
      ${this.literal(lead + quote)} to = ${this.use(write)}(source, at${index}, length${index}, out, to); ${this.literal(quote)} }`)
  }
}

function writeRow(
  program: Program,
  { names, codecs, position, numbered }: RowShape,
  layout: RowLayout,
): void {
  const { notation, before, after, beforePosition, noPosition = 'null', omitNulls } = layout
  program.add(`let cell = at + ${FIRST_CELL}`)
  codecs.forEach((_, index) => {
    program.add(
      `const length${index} = source.getInt32(cell), at${index} = (cell + 4) | 0; cell = length${index} < 0 ? at${index} : (at${index} + length${index}) | 0`,
    )
  })

  program.add(`${program.literal(before)} const start = to`)
  names.forEach((name, index) => {
    const codec = codecs[index]
    if (notation === 'json') {
      const lead = `${index === 0 ? '{' : ','}${JSON.stringify(name)}:`
      program.cell(index, codec.json, codec.quoted ? '"' : '', lead, omitNulls ? '' : `${lead}null`)
    } else {
      const lead = index === 0 ? '' : ','
      program.cell(index, codec[notation], '', lead, lead)
    }
  })
  if (notation === 'json' && (omitNulls || names.length === 0)) {
    // The first member written, if there is one, may have come with a comma.
    program.add(`if (to === start) to++; out.setUint8(start, ${'{'.charCodeAt(0)})`)
  }

  const close = notation === 'json' ? '}' : ''
  if (beforePosition === undefined) return program.add(program.literal(close + after))
  if (position.length === 0)
    return program.add(program.literal(close + beforePosition + noPosition + after))
  program.add(
    `${program.literal(`${close}${beforePosition}[`)} to = ${program.use(writeAscii)}(output.positionPrefix, out, to)`,
  )
  position.forEach((index, nth) => {
    const codec = codecs[index]
    const lead = nth === 0 ? '' : ','
    program.cell(
      index,
      codec.json === writeEscaped ? writeEscapedAscii : codec.json,
      codec.quoted ? '"' : '',
      lead,
      `${lead}null`,
    )
  })
  program.add(program.literal(numbered ? ']@' : ']'))
  if (numbered) program.add(`to = ${program.use(writeInteger)}(rows + 1, out, to)`)
  program.add(program.literal(after))
}

function compile(shape: RowShape, layout: RowLayout): RowEncoder {
  const program = new Program()
  writeRow(program, shape, layout)
  // A cell in the position is written twice.
  const roomPerByte = program.functions.includes(writeAscii) ? 2 * MAX_GROWTH : MAX_GROWTH
  const source = `const [${program.functions.map((_, index) => `f${index}`).join(', ')}] = functions
  return function encodeRows(source, at, end, output) {
    const out = output.view, room = out.byteLength, fixed = ${program.fixedBytes} + output.positionPrefix.length
    let to = output.length, rows = output.rows, lastRow = output.lastRow
    output.wanted = 0
    while (at + ${HEADER_BYTES} <= end && source.getUint8(at) === ${DATA_ROW}) {
      const next = at + 1 + source.getInt32(at + 1)
      if (next > end) break
      const wanted = (next - at) * ${roomPerByte} + fixed
      if (to + wanted > room) { output.wanted = wanted; break }
      ${program.lines.join('\n')}
      lastRow = at; at = next; rows++
    }
    output.length = to; output.rows = rows; output.lastRow = lastRow
    return at
  }`
  const encoder = new Function('functions', source)(program.functions) as RowEncoder
  encoder.huge = hugeRowEncoder(encoder, shape, layout)
  return encoder
}

/** Keeps DataRows as they are, to be decoded when they are wanted. */
export const copyRows: RowEncoder = (source, start, end, output) => {
  const { view, length } = output
  let at = start
  output.wanted = 0
  while (at + HEADER_BYTES <= end && source.getUint8(at) === DATA_ROW) {
    const next = at + 1 + source.getInt32(at + 1)
    if (next > end) break
    if (length + next - start > view.byteLength) {
      output.wanted = next - at
      break
    }
    output.lastRow = at
    output.rows++
    at = next
  }
  new Uint8Array(view.buffer, view.byteOffset).set(
    new Uint8Array(source.buffer, source.byteOffset + start, at - start),
    length,
  )
  output.length += at - start
  return at
}
