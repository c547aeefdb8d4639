// Rows as JSON objects, for every format that is made of them.

import type { ColumnFacts, Conversion, RowText } from '../../../core/rows/row-layout.js'
import { Literal } from '../byte-sink.js'
import type { Format } from '../format.js'
import type { TextStyle } from '../text-writer.js'
import { JSON_CELLS, POSITION_CELLS } from './cells.js'
import { stripNulls } from './strip-nulls.js'

/** The text around the objects. */
interface Framing {
  open?: string
  /** What comes before each row but the first, ahead of `before`. */
  separator?: string
  before?: string
  /** In a format that carries positions: what leads one, and what stands in for a missing one. */
  position?: { before: string; none: string }
  after?: string
  close?: string
}

export function jsonText(framing: Framing): TextStyle {
  const { open, separator = '', position, after = '', close } = framing
  const before = separator + (framing.before ?? '')
  const beforeItem = new Literal(before)
  const afterItem = new Literal(after)

  const rowText = (omitNulls: boolean): RowText => ({
    cells: JSON_CELLS,
    before,
    opener: '{',
    field(name, index) {
      const lead = `${index === 0 ? '{' : ','}${JSON.stringify(name)}:`
      return { lead, ifNull: omitNulls ? '' : `${lead}null` }
    },
    position: position && { ...position, before: `}${position.before}`, cells: POSITION_CELLS },
    after: position ? after : `}${after}`,
  })

  return {
    open: open === undefined ? undefined : () => open,
    separator,
    close,
    layout: ({ omitNulls }) => ({
      text: rowText(omitNulls),
      conversion: (column) => conversionOf(column, omitNulls),
    }),
    items: (context, { omitNulls }) => ({
      spell(item, out) {
        out.literal(beforeItem)
        if (omitNulls) out.text(stripNulls(context.toJson(item)))
        else context.writeJson(item, out)
        out.literal(afterItem)
      },
    }),
  }
}

/** PostgreSQL renders what the cell writers cannot. */
function conversionOf(column: ColumnFacts, omitNulls: boolean): Conversion | undefined {
  if (omitNulls && (column.structured || column.isJson)) {
    return { kind: 'json', sql: (value) => `json_strip_nulls(to_json(${value}))::text` }
  }
  if (column.structured) return { kind: 'json', sql: (value) => `to_json(${value})` }
  return undefined
}

/** For a format in which JSON texts follow one another. */
export const describeSequence: Format['describe'] = (item) => ({
  schema: { type: 'array', items: item },
  itemSchema: item,
})
