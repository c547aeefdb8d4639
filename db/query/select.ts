import { shown } from '../../core/errors.js'
import type { OutputColumn } from '../sql/selection.js'
import { columnField, parseField } from './field.js'
import type { Relation } from './relation.js'
import { Scanner } from './scanner.js'

const ALIAS = /\s*(?:"((?:[^"\\]|\\.)+)"|([^.,:()!"]+?))\s*:(?!:)\s*/sy
const AGGREGATE = /[^,()]*?\b(?:count|sum|avg|min|max)\(\)/y
const EMBEDDING = /\.\.\.|[^,()"]*[(!]/y

/** The output columns for `select=`. */
export function parseSelect(text: string, relation: Relation): OutputColumn[] {
  const scanner = new Scanner(text.trim() === '' ? '*' : text, 'select')
  const columns = new Map<string, OutputColumn>()
  scanner.list(() => {
    const start = scanner.at
    for (const column of parseItem(scanner, relation)) {
      if ((columns.get(column.name) ?? column).sql !== column.sql) {
        scanner.at = start
        throw scanner.error(`two fields would be named ${shown(column.name)}`, {
          hint: 'Give one another name, as in name:column.',
        })
      }
      columns.set(column.name, column)
    }
    scanner.skipSpace()
  })
  scanner.expectEnd('"," or the end')
  return [...columns.values()]
}

function parseItem(scanner: Scanner, relation: Relation): OutputColumn[] {
  if (scanner.match(/\s*\*/y)) return relation.columns.map(columnField)
  const alias = scanner.match(ALIAS)
  refuseUnsupported(scanner, relation)
  const field = parseField(scanner, relation)
  const name = alias ? (alias[2] ?? alias[1].replace(/\\(.)/gs, '$1')) : field.name
  if (!scanner.take('::')) return [{ name, sql: field.sql }]
  // Unquoted, so that `int` and `bigint` are understood. One word cannot be anything but a type there.
  const type = scanner.match(/[a-z_][a-z\d_]*(?:\[\])?/iy)?.[0]
  if (!type) throw scanner.error('expected the name of a type')
  return [
    {
      name,
      sql: `cast(${field.sql} as ${type})`,
      cast: { value: field.sql, from: field.type, name: type },
    },
  ]
}

function refuseUnsupported(scanner: Scanner, { columns }: Relation): void {
  if (columns.some(({ name }) => /[(!]/.test(name) && scanner.sees(name))) return
  const start = scanner.at
  const feature = scanner.match(AGGREGATE)
    ? 'aggregates are'
    : scanner.match(EMBEDDING)
      ? 'embedding other tables is'
      : undefined
  scanner.at = start
  if (feature)
    throw scanner.error(`${feature} not supported`, {
      code: 'NOT_SUPPORTED',
      hint: 'Put the query in a view or a saved report.',
    })
}
