import type { CellStyle, CellStyles, Column, RowLayout } from '../../core/rows/row-layout.js'
import { copyText } from '../../core/bytes/cell-writer.js'
import { valueKind } from './row-schema.js'

/**
 * A layout in which the chosen columns of numbers or booleans are spelled as strings, with all
 * their digits. An array is one string of its JSON. A format that does not quote text needs no
 * change.
 */
export function withStringCells(
  layout: RowLayout,
  columns: readonly Column[],
  chosen: readonly boolean[],
): RowLayout {
  const { text } = layout
  const quote = text?.cells.text.quote
  if (!text || !quote || !chosen.includes(true)) return layout

  const { cells } = text
  const ofScalar: CellStyles = {
    ...cells,
    int2: { ...cells.int2, quote },
    int4: { ...cells.int4, quote },
    int8: { ...cells.int8, quote },
    bool: { ...cells.bool, quote },
    decimal: { write: copyText, quote },
    json: scalarJson(quote),
  }
  const ofArray: CellStyles = { ...cells, json: cells.text }
  const styles = columns.map((column, index) => {
    if (!chosen[index]) return cells
    return valueKind(column) === 'any' ? ofArray : ofScalar
  })
  const spelling = styles.map((style) => [cells, ofScalar, ofArray].indexOf(style)).join('')
  return {
    ...layout,
    id: `${layout.id} strings ${spelling}`,
    text: {
      ...text,
      field: (name, index) => ({ ...text.field(name, index), cells: styles[index] }),
    },
  }
}

/** For a connection that carries only text, where NaN comes with quotes and numbers without. */
function scalarJson(quote: string): CellStyle {
  const mark = quote.charCodeAt(0)
  return {
    quote,
    write(source, at, length, out, to) {
      const skipped = source.getUint8(at) === mark ? 1 : 0
      return copyText(source, at + skipped, length - 2 * skipped, out, to)
    },
  }
}
