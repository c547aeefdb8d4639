import { isJsonNumber } from '../../core/json/exact-number.js'
import { members } from '../../core/json/scan.js'
import { UnwritableValue, within } from '../../core/json/stringify-exact.js'
import type { CellStyles } from '../../core/rows/row-layout.js'
import type { ItemContext } from './format.js'
import type { ItemSpeller, TextStyle } from './text-writer.js'

interface Dialect {
  delimiter: string
  lineEnd: string
  /** For cells from PostgreSQL. */
  cells(guard: boolean): CellStyles
  /** For a column's name, and for a field of an object. */
  spell(text: string, guard: boolean): string
}

/** A line of names, and then a line of cells for each row. A null is an empty cell. */
export function delimitedText(dialect: Dialect): TextStyle {
  const { delimiter, lineEnd } = dialect
  return {
    open(names, { guard }) {
      if (names.length === 0) return ''
      return names.map((name) => dialect.spell(name, guard)).join(delimiter) + lineEnd
    },
    layout: ({ guard }) => ({
      text: {
        cells: dialect.cells(guard),
        before: '',
        field(_name, index) {
          const lead = index === 0 ? '' : delimiter
          return { lead, ifNull: lead }
        },
        after: lineEnd,
      },
    }),
    items: (context, { guard }) => lineSpeller(dialect, context, guard),
  }
}

/** Where nothing else settles the columns, the first item does. */
function lineSpeller(dialect: Dialect, context: ItemContext, guard: boolean): ItemSpeller {
  let columns: readonly string[] | undefined

  const cellOf = (json = 'null'): string => {
    if (json === 'null') return ''
    const text = json[0] === '"' ? (JSON.parse(json) as string) : json
    // `pg` gives `bigint` and `numeric` as strings, and a negative number is no formula.
    return dialect.spell(text, guard && !isJsonNumber(text))
  }

  return {
    names: () => columns,
    spell(item, out) {
      const fields = fieldsOf(context.toJson(item))
      columns ??= context.names() ?? [...fields.keys()]
      for (const name of fields.keys()) {
        if (columns.includes(name)) continue
        const problem = 'is not among the CSV columns, which the first item set'
        throw within(name, new UnwritableValue(problem))
      }
      const cells = columns.map((name) => cellOf(fields.get(name)))
      out.text(cells.join(dialect.delimiter) + dialect.lineEnd)
    },
  }
}

/** Each field's JSON by its name. An item that is no object is one field, named `value`. */
function fieldsOf(json: string): Map<string, string> {
  if (json[0] !== '{') return new Map([['value', json]])
  return new Map(members(json) as Iterable<[string, string]>)
}
