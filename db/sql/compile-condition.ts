import { shown } from '../../core/errors.js'
import type { Condition, Filter, Group, Operation } from '../../core/query/tree.js'
import type { ColumnType } from '../catalog/column-types.js'
import { compileField, forComparison } from './compile-field.js'
import { isIn, OPERATORS } from './operators.js'
import type { Parameters } from './parameters.js'
import type { OutputColumn } from './selection.js'
import type { Source } from './source.js'

/** Its values are added to `parameters`. */
export function compileCondition(
  condition: Condition,
  source: Source,
  parameters: Parameters,
  zone: string | undefined,
): string {
  const sql =
    condition.kind === 'group'
      ? compileGroup(condition, source, parameters, zone)
      : compileFilter(condition, source, parameters, zone)
  return condition.negated ? `not (${sql})` : `(${sql})`
}

function compileGroup(
  { members, joinedBy }: Group,
  source: Source,
  parameters: Parameters,
  zone: string | undefined,
): string {
  return members
    .map((member) => compileCondition(member, source, parameters, zone))
    .join(` ${joinedBy} `)
}

function compileFilter(
  { field: path, test, label }: Filter,
  source: Source,
  parameters: Parameters,
  zone: string | undefined,
): string {
  const field = compileField(path, source, zone)
  if (test.kind === 'is') return `${field.sql} is ${test.value.replace('_', ' ')}`
  const compared = forComparison(field)
  if (test.kind === 'operation') return compileOperation(compared, test, label, parameters)
  return isIn(
    compared,
    test.values.map((text) => bindValue(compared, text, parameters) + castTo(compared.type)),
  )
}

function compileOperation(
  field: OutputColumn,
  operation: Operation,
  label: string,
  parameters: Parameters,
): string {
  const { value, quantifier, language } = operation
  const operator = OPERATORS[operation.operator]
  const array = quantifier !== undefined
  let placeholder = bindValue(field, operator.prepare?.(value) ?? value, parameters, array)
  if (operator.sameType) placeholder += castTo(field.type, array)
  if (quantifier) return operator.sql(field, `${quantifier}(${placeholder})`)
  return operator.sql(field, placeholder, language && parameters.bind(language, label))
}

function bindValue(
  { name, type }: OutputColumn,
  text: string,
  parameters: Parameters,
  array = false,
): string {
  return parameters.bindGiven({ text, type, array, label: `the filter on ${shown(name)}` })
}

/**
 * Left to itself, PostgreSQL takes a composite or an enum for a value of no named type, and a
 * `regclass` for a number.
 */
function castTo(type: ColumnType, array = false): string {
  const wouldBeMisread =
    type.kind === 'c' || type.kind === 'e' || type.sql.startsWith('pg_catalog.reg')
  if (!wouldBeMisread) return ''
  return array ? `::${type.sql}[]` : `::${type.sql}`
}
