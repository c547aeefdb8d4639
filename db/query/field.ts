import pg from 'pg'
import { type ColumnType, isJson } from '../catalog/column-types.js'
import { shown } from '../../core/errors.js'
import { identifier } from '../sql/parameters.js'
import { rendered } from '../sql/time-zone.js'
import type { Relation, RelationColumn } from './relation.js'
import { quoteName, type Scanner } from './scanner.js'

/** A column, or a path into one. */
export interface Field extends RelationColumn {
  sql: string
  /** The field in the query grammar, quoted throughout. */
  spelling: string
}

const builtIn = (name: string, oid: number, category: string): ColumnType => ({
  oid,
  name,
  sql: name,
  kind: 'b',
  category,
  structured: false,
  temporal: false,
  zoned: false,
  operators: null,
})
const TEXT = builtIn('text', pg.types.builtins.TEXT, 'S')
const JSONB = builtIn('jsonb', pg.types.builtins.JSONB, 'U')

const BARE_NAME = /(?:(?!->)[^.,:()!"\0])+/y
const NAME_END = /^(?:$|[.,:)]|->)/

/** A name in quotes, or up to the next punctuation. */
function parseName(scanner: Scanner, what: string): string {
  scanner.skipSpace()
  const start = scanner.at
  const name = scanner.quoted() ?? scanner.match(BARE_NAME)?.[0].trimEnd()
  if (name !== undefined && !name.includes('\0')) return name
  scanner.at = start
  throw scanner.error(`expected ${what}`)
}

export function columnField(column: RelationColumn): Field {
  return {
    name: column.name,
    type: column.type,
    nullable: column.nullable,
    sql: `t.${identifier(column.name)}`,
    spelling: quoteName(column.name),
  }
}

export function parseField(scanner: Scanner, relation: Relation): Field {
  let field = columnField(parseColumn(scanner, relation))
  while (scanner.sees('->')) {
    if (!isJson(field.type) && !field.type.structured)
      throw scanner.error(
        `${shown(field.name)} is of type ${field.type.name}, which has nothing inside`,
      )
    const arrow = scanner.match(/->>?/y)?.[0]
    const index = scanner.match(/-?\d{1,9}(?=$|[.,:)]|->)/y)?.[0]
    const key = index === undefined ? parseName(scanner, 'a JSON key or an array index') : undefined
    // A key is part of the expression, as an index on that expression has it, so it is a literal and not a parameter.
    const step = key === undefined ? `(${index})` : pg.escapeLiteral(key)
    const json = isJson(field.type)
    field = {
      name: key ?? field.name,
      type: arrow === '->>' ? TEXT : json ? field.type : JSONB,
      nullable: true,
      sql: `(${json ? field.sql : rendered(field.sql, field.type, (value) => `to_jsonb(${value})`)} ${arrow} ${step})`,
      spelling: `${field.spelling}${arrow}${key === undefined ? index : quoteName(key)}`,
    }
  }
  return field
}

/** `json` has no comparisons; `jsonb` does. */
export function forComparison(field: Field): Field {
  return field.type.name === 'json' ? { ...field, type: JSONB, sql: `${field.sql}::jsonb` } : field
}

function parseColumn(
  scanner: Scanner,
  { name: owner, columns, forbidden }: Relation,
): RelationColumn {
  const start = scanner.at
  // A name with punctuation in it needs no quotes as long as it can mean only one column.
  const [spelled] = columns
    .filter(
      ({ name }) =>
        scanner.sees(name) &&
        NAME_END.test(scanner.text.slice(start + name.length, start + name.length + 2)),
    )
    .sort((a, b) => a.name.length - b.name.length)
  if (spelled && !scanner.sees('"')) {
    scanner.take(spelled.name)
    return spelled
  }
  const name = parseName(scanner, 'a column name')
  const column = columns.find((candidate) => candidate.name === name)
  if (column) return column
  scanner.at = start
  if (forbidden.includes(name))
    throw scanner.error(`this role may not read the column ${shown(name)}`, { code: 'FORBIDDEN' })
  const hint = `Its columns are: ${columns.map((known) => known.name).join(', ')}.`
  throw scanner.error(`${shown(owner)} has no column ${shown(name)}`, {
    code: 'UNKNOWN_COLUMN',
    hint,
  })
}
