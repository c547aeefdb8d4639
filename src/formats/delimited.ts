import { isJsonNumber } from '../../core/json/exact-number.js'
import { quote, UnwritableValue, within } from '../../core/json/stringify-exact.js'
import type { CellStyles } from '../../core/rows/row-layout.js'
import type { ItemContext } from './format.js'
import { fieldsOf, unquoted } from './item-fields.js'
import type { ItemSpeller, TextStyle } from './text-writer.js'

export const BOM = '\ufeff'

const PLAIN_SCALAR = /"[^"\\]*"|[\w.+-]+/.source
/** Of an item's JSON and of the pattern for it, so that neither meets a limit of V8's. */
const MAX_MATCHED_LENGTH = 4096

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
    open(names, { guard, bom }) {
      if (names.length === 0) return ''
      const header = names.map((name) => dialect.spell(name, guard)).join(delimiter) + lineEnd
      return bom ? BOM + header : header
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
  let flatObject: RegExp | undefined

  const cellOf = (json = 'null'): string => {
    if (json === 'null') return ''
    const text = unquoted(json)
    // `pg` gives `bigint` and `numeric` as strings, and a negative number is no formula.
    const isNegativeNumber = text[0] === '-' && isJsonNumber(text)
    return dialect.spell(text, guard && !isNegativeNumber)
  }

  /** The JSON of each column, for an item of any shape. */
  const valuesOf = (json: string): (string | undefined)[] => {
    const fields = fieldsOf(json)
    if (!columns) {
      columns = context.names() ?? [...fields.keys()]
      flatObject = flatObjectPattern(columns)
    }
    for (const name of fields.keys()) {
      if (columns.includes(name)) continue
      const problem = 'is not among the CSV columns, which the first item set'
      throw within(name, new UnwritableValue(problem))
    }
    return columns.map((name) => fields.get(name))
  }

  return {
    names: () => columns,
    spell(item, out) {
      const json = context.toJson(item)
      const matched = json.length <= MAX_MATCHED_LENGTH ? flatObject?.exec(json) : undefined
      const values = matched?.slice(1) ?? valuesOf(json)
      for (let index = 0; index < values.length; index++) {
        if (index > 0) out.text(dialect.delimiter)
        out.text(cellOf(values[index]))
      }
      out.text(dialect.lineEnd)
    },
  }
}

/**
 * Matches the usual item, and captures its values: exactly these fields in this order, each a
 * scalar that has no escapes.
 */
function flatObjectPattern(names: readonly string[]): RegExp | undefined {
  const fields = names.map((name) => `${quote(name).replace(/[^\w"]/g, '\\$&')}:(${PLAIN_SCALAR})`)
  const source = `^\\{${fields.join(',')}\\}$`
  return source.length <= MAX_MATCHED_LENGTH ? new RegExp(source) : undefined
}
