// Holds rows to a layout's checks. What must stay true: the rows before one that fails are sent,
// and that row is not.

import type { CellCheck } from '../../core/rows/row-layout.js'
import { viewOf } from '../../core/bytes/cell-writer.js'
import { cellText, type Codec } from './codecs.js'
import type { RowEncoder } from './encoder-types.js'
import { FIRST_CELL } from '../../core/bytes/data-row.js'

const LENGTH_BYTES = 4

export function checkedEncoder(
  encode: RowEncoder,
  codecs: readonly Codec[],
  checks: readonly CellCheck[] | undefined,
): RowEncoder {
  if (!checks) return encode

  const checkRow = (source: DataView, row: number): void => {
    let at = row + FIRST_CELL
    for (let index = 0; index < checks.length; index++) {
      const { onNull, onText } = checks[index]
      const length = source.getInt32(at)
      at += LENGTH_BYTES
      if (length < 0) {
        onNull?.()
        continue
      }
      onText?.(cellText(codecs[index], source, at, length), codecs[index].kind)
      at += length
    }
  }

  // Only encoding tells how many rows have room, so it comes first and is undone on a failure.
  const checked: RowEncoder = (source, start, end, output) => {
    const { length, rows, lastRow } = output
    const stopped = encode(source, start, end, output)
    let row = start
    try {
      for (; row < stopped; row += 1 + source.getInt32(row + 1)) checkRow(source, row)
      return stopped
    } catch (error) {
      Object.assign(output, { length, rows, lastRow })
      if (row === start) throw error
      return encode(source, start, row, output)
    }
  }

  const { huge } = encode
  if (huge) {
    checked.huge = async (row, output) => {
      checkRow(viewOf(row), 0)
      return huge(row, output)
    }
  }
  return checked
}
