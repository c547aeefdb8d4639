import pg from 'pg'
import { shown } from '../../core/errors.js'
import { errorAt } from '../../core/query/place.js'
import { findColumn } from '../../core/query/source-names.js'
import type { FieldPath, PathStep } from '../../core/query/tree.js'
import { isJson, JSONB, TEXT } from '../catalog/column-types.js'
import { identifier } from '../catalog/identifier.js'
import type { Expression, OutputColumn } from './selection.js'
import type { Source, SourceColumn } from './source.js'
import { atZone, rendered } from './time-zone.js'

/** A column or a path into one, under the name that it has in output unless it gets an alias. */
export function compileField(
  path: FieldPath,
  source: Source,
  zone: string | undefined,
): OutputColumn {
  const column = columnOutput(findColumn(source, path.column, path.place), source)
  return followSteps(column, path, zone)
}

export function columnOutput(
  { name, sqlName = name, type, nullable, computed, approximable, clockZone }: SourceColumn,
  { alias = 't' }: Source,
): OutputColumn {
  const value = computed ? computed(alias) : `${alias}.${identifier(sqlName)}`
  // The planner does not see that this is the value which the index orders by.
  const sql = approximable ? `coalesce(${value}, ${value})` : value
  const output = { name, sqlName, sql, type, nullable }
  if (clockZone === undefined) return output
  return { ...output, sql: atZone(sql, clockZone), clock: { sql, zone: clockZone } }
}

/** A source as callers may speak of it. */
export function withoutHidden(source: Source): Source {
  if (!source.columns.some(({ hidden }) => hidden)) return source
  return { ...source, columns: source.columns.filter(({ hidden }) => !hidden) }
}

/** What a path that starts at `value`, whatever its column, leads to. */
export function followSteps(
  value: OutputColumn,
  { steps }: FieldPath,
  zone: string | undefined,
): OutputColumn {
  return steps.reduce((field, step) => stepInto(field, step, zone), value)
}

/** `json` has no comparisons; `jsonb` does. */
export function forComparison<T extends Expression>(field: T): T {
  return field.type.name === 'json' ? { ...field, type: JSONB, sql: `${field.sql}::jsonb` } : field
}

function stepInto(
  { name, sql, type }: OutputColumn,
  { key, asText, place }: PathStep,
  zone: string | undefined,
): OutputColumn {
  if (!isJson(type) && !type.structured) {
    throw errorAt(place, `${shown(name)} is of type ${type.name}, which has nothing inside`)
  }
  const json = isJson(type)
    ? { sql, type }
    : { sql: rendered(sql, type, (value) => `to_jsonb(${value})`, zone), type: JSONB }
  // A key is part of the expression, as an index on that expression has it, so it is a literal and
  // not a parameter.
  const literal = typeof key === 'number' ? `(${key})` : pg.escapeLiteral(key)
  return {
    name: typeof key === 'number' ? name : key,
    sql: `(${json.sql} ${asText ? '->>' : '->'} ${literal})`,
    type: asText ? TEXT : json.type,
    nullable: true,
  }
}
