import { viewOf } from '../../../core/bytes/cell-writer.js'
import { DATA_ROW, FIRST_CELL, HEADER_BYTES } from '../../../core/bytes/data-row.js'

/** A record starts with its number of cells, and each cell with its type and its length. */
const INT_BYTES = 4
/** Below this, a loop is quicker than a call to copy. */
const SHORT_CELL_BYTES = 32

/** The DataRows for rows in the form that `record_send` gives. */
export function recordsAsDataRows(records: Buffer): Buffer {
  const source = viewOf(records)
  // A row's header is three bytes longer than a record's, and each of its cells four bytes shorter.
  const rows = Buffer.allocUnsafe(records.length)
  const out = viewOf(rows)
  let to = 0
  for (let at = 0; at < records.length;) {
    const start = to
    const cells = source.getInt32(at)
    at += INT_BYTES
    to += FIRST_CELL
    for (let cell = 0; cell < cells; cell++) {
      at += INT_BYTES
      const end = at + INT_BYTES + Math.max(source.getInt32(at), 0)
      if (end - at > SHORT_CELL_BYTES) to += records.copy(rows, to, at, end)
      else for (let byte = at; byte < end; byte++) rows[to++] = records[byte]
      at = end
    }
    rows[start] = DATA_ROW
    out.setInt32(start + 1, to - start - 1)
    out.setInt16(start + HEADER_BYTES, cells)
  }
  return rows.subarray(0, to)
}
