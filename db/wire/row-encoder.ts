import { LRUCache } from 'lru-cache'
import { COMPILED_ROW_FUNCTIONS } from '../../core/budgets.js'
import { MAX_FIXED_BYTES, MAX_GROWTH, packWords, writeAscii } from '../../core/bytes/cell-writer.js'
import { DATA_ROW, FIRST_CELL, HEADER_BYTES } from '../../core/bytes/data-row.js'
import { writeInteger } from '../../core/bytes/write-numbers.js'
import type { CellStyle, RowLayout, RowText } from '../../core/rows/row-layout.js'
import type { ZoneOffsets } from '../../core/rows/zone-offsets.js'
import type { RowEncoder, RowShape } from './encoder-types.js'
import { hugeRowEncoder } from './huge-row.js'

const encoders = new LRUCache<string, RowEncoder>({ max: COMPILED_ROW_FUNCTIONS })

/**
 * A function made for one shape and layout, with no loop over columns and no string per row. Its
 * source holds only numbers: names and other text appear as the numbers that store them.
 */
export function rowEncoder(shape: RowShape, { id, text }: RowLayout): RowEncoder {
  if (!text) return copyRows
  const kinds = shape.codecs.map((codec) => codec.kind)
  const key = JSON.stringify([
    shape.names,
    kinds,
    shape.position,
    shape.numbered,
    shape.zone?.id,
    id,
  ])
  const known = encoders.get(key)
  if (known) return known
  const encoder = compile(shape, text)
  encoders.set(key, encoder)
  return encoder
}

const MAX_COUNTER_BYTES = 20

class Program {
  readonly lines: string[] = []
  readonly functions: unknown[] = []
  fixedBytes = MAX_COUNTER_BYTES

  constructor(private readonly zone: ZoneOffsets | undefined) {}

  add(line: string): void {
    this.lines.push(line)
  }

  /** The name under which generated code can call `fn`. */
  use(fn: unknown): string {
    if (!this.functions.includes(fn)) this.functions.push(fn)
    return `f${this.functions.indexOf(fn)}`
  }

  /**
   * Code that stores `text` eight bytes at a time. What it writes past the end is overwritten by
   * what follows.
   */
  literal(text: string): string {
    const length = Buffer.byteLength(text)
    this.fixedBytes += length + 8
    if (length === 0) return ''
    const advance = `to = (to + ${length}) | 0;`
    if (length === 1) return `out.setUint8(to, ${text.charCodeAt(0)}); ${advance}`
    const stores = packWords(text).map(
      (word, index) => `out.setFloat64((to + ${8 * index}) | 0, ${word}, true);`,
    )
    return [...stores, advance].join(' ')
  }

  /** Adds code that writes cell `index` after `lead`, or `ifNull` instead of both. */
  cell(index: number, style: CellStyle, lead: string, ifNull: string): void {
    const { quote = '' } = style
    const write = (this.zone && style.inZone?.(this.zone)) ?? style.write
    this.fixedBytes += MAX_FIXED_BYTES
    this.add(`if (length${index} < 0) { ${this.literal(ifNull)} } else {
      ${this.literal(lead + quote)}
      to = ${this.use(write)}(source, at${index}, length${index}, out, to);
      ${this.literal(quote)}
    }`)
  }
}

function findCells(program: Program, { codecs }: RowShape): void {
  program.add(`let cell = at + ${FIRST_CELL}`)
  for (const index of codecs.keys()) {
    program.add(`const length${index} = source.getInt32(cell), at${index} = (cell + 4) | 0
      cell = length${index} < 0 ? at${index} : (at${index} + length${index}) | 0`)
  }
}

function writeFields(program: Program, { names, codecs }: RowShape, text: RowText): void {
  program.add(`${program.literal(text.before)} const start = to`)
  const fields = names.map((name, index) => text.field(name, index))
  for (const [index, { lead, ifNull, cells = text.cells }] of fields.entries()) {
    program.cell(index, cells[codecs[index].kind], lead, ifNull)
  }

  const firstMayBeLeftOut = fields.length === 0 || fields[0].ifNull === ''
  if (text.opener && firstMayBeLeftOut) {
    program.add(`if (to === start) to++; out.setUint8(start, ${text.opener.charCodeAt(0)})`)
  }
}

function writeEnd(program: Program, shape: RowShape, { position, after }: RowText): void {
  if (!position) return program.add(program.literal(after))
  if (shape.position.length === 0) {
    return program.add(program.literal(position.before + position.none + after))
  }

  program.add(program.literal(`${position.before}[`))
  program.add(`to = ${program.use(writeAscii)}(output.positionPrefix, out, to)`)
  for (const [nth, index] of shape.position.entries()) {
    const lead = nth === 0 ? '' : ','
    program.cell(index, position.cells[shape.codecs[index].kind], lead, `${lead}null`)
  }
  program.add(program.literal(shape.numbered ? ']@' : ']'))
  if (shape.numbered) program.add(`to = ${program.use(writeInteger)}(rows + 1, out, to)`)
  program.add(program.literal(after))
}

function compile(shape: RowShape, text: RowText): RowEncoder {
  const program = new Program(shape.zone)
  findCells(program, shape)
  writeFields(program, shape, text)
  writeEnd(program, shape, text)
  const writesCellsTwice = text.position !== undefined && shape.position.length > 0
  const roomPerByte = writesCellsTwice ? 2 * MAX_GROWTH : MAX_GROWTH
  const functionNames = program.functions.map((_, index) => `f${index}`)
  const source = `const [${functionNames.join(', ')}] = functions
  return function encodeRows(source, at, end, output) {
    const out = output.view, room = out.byteLength
    const fixed = ${program.fixedBytes} + output.positionPrefix.length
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
  encoder.huge = hugeRowEncoder(encoder, shape, text.cells)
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
