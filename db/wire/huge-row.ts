// A row is normally encoded in one go, into room for its worst case. For a row of many megabytes
// that would take several times its size and block the event loop, so its long cells are encoded in
// slices, and the rest of it as usual.

import { randomUUID } from 'node:crypto'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { MAX_FIXED_BYTES, MAX_GROWTH, viewOf } from '../../core/bytes/cell-writer.js'
import type { CellStyles, CellWriter } from '../../core/rows/row-layout.js'
import type { HugeRowEncoder, Output, RowEncoder, RowShape } from './encoder-types.js'
import { decodeCells, encodeDataRow } from './messages.js'

/** No number is this long, so a cell that is can only be text or JSON. */
const LONG_CELL_BYTES = 160 * 1024
const SLICE_BYTES = 256 * 1024
const SLICES_PER_TURN = 8

/** Bytes to copy, or a long cell to write. */
interface Piece {
  bytes: Buffer
  write?: CellWriter
}

export function hugeRowEncoder(
  encode: RowEncoder,
  shape: RowShape,
  styles: CellStyles,
): HugeRowEncoder {
  const piecesOf = (cell: Buffer, index: number): Piece[] => {
    const style = styles[shape.codecs[index].kind]
    if (!style.inSlices) return [{ bytes: cell, write: style.write }]
    const { before, write, after } = style.inSlices(cell)
    return [{ bytes: Buffer.from(before) }, { bytes: cell, write }, { bytes: Buffer.from(after) }]
  }

  return async (row, { rows, positionPrefix }) => {
    const cells = decodeCells(row, 0)
    const isLong = (index: number): boolean =>
      (cells[index]?.length ?? 0) > LONG_CELL_BYTES &&
      index < shape.names.length &&
      !shape.position.includes(index)
    // Every writer of text leaves this as it is, and no data can imitate it.
    const standIn = `x${randomUUID()}`
    const shortRow = encodeDataRow(cells.map((cell, index) => (isLong(index) ? standIn : cell)))
    let rest = encodeAlone(encode, shortRow, rows, positionPrefix)
    const pieces: Piece[] = []
    for (const index of [...cells.keys()].filter(isLong)) {
      const at = rest.indexOf(standIn)
      pieces.push({ bytes: rest.subarray(0, at) }, ...piecesOf(cells[index] as Buffer, index))
      rest = rest.subarray(at + standIn.length)
    }
    pieces.push({ bytes: rest })
    return joined(pieces)
  }
}

function encodeAlone(
  encode: RowEncoder,
  row: Buffer,
  rows: number,
  positionPrefix: string,
): Buffer {
  const output: Output = {
    view: viewOf(Buffer.alloc(0)),
    length: 0,
    rows,
    positionPrefix,
    lastRow: 0,
    wanted: 0,
  }
  // With no room, it only says how much it wants.
  encode(viewOf(row), 0, row.length, output)
  const room = Buffer.allocUnsafeSlow(output.wanted)
  output.view = viewOf(room)
  encode(viewOf(row), 0, row.length, output)
  return room.subarray(0, output.length)
}

/** The pieces are encoded twice, first to learn their size, so that the row is in memory once. */
async function joined(pieces: readonly Piece[]): Promise<Buffer> {
  let size = 0
  for await (const slice of slicesOf(pieces)) size += slice.length
  const whole = Buffer.allocUnsafeSlow(size)
  let at = 0
  for await (const slice of slicesOf(pieces)) at += slice.copy(whole, at)
  return whole
}

/** Each slice is valid until the next. */
async function* slicesOf(pieces: readonly Piece[]): AsyncGenerator<Buffer, void, undefined> {
  const room = Buffer.allocUnsafeSlow(SLICE_BYTES * MAX_GROWTH + MAX_FIXED_BYTES)
  const out = viewOf(room)
  let slices = 0
  for (const { bytes, write } of pieces) {
    if (!write) {
      yield bytes
      continue
    }
    const source = viewOf(bytes)
    for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
      yield room.subarray(0, write(source, at, Math.min(SLICE_BYTES, bytes.length - at), out, 0))
      if (++slices % SLICES_PER_TURN === 0) await nextTurn()
    }
  }
}
