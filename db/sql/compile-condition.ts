import { shown } from '../../core/errors.js'
import { errorAt } from '../../core/query/place.js'
import {
  type Condition,
  embedNamed,
  type Filter,
  type Group,
  type Operation,
} from '../../core/query/tree.js'
import { type ColumnType, TEXT } from '../catalog/column-types.js'
import { arrayText } from './array-text.js'
import type { Compilation } from './compilation.js'
import { compileField, forComparison } from './compile-field.js'
import type { JoinedEmbed } from './level.js'
import { isIn, OPERATORS } from './operators.js'
import type { Parameters, SlottedValue } from './parameters.js'
import type { OutputColumn } from './selection.js'
import type { Source } from './source.js'
import { indexable } from './timestamp-zone.js'

/**
 * A longer list is bound as one array. PostgreSQL then has far less to parse for each page, and the
 * list is not held to its limit on parameters.
 */
const LONG_LIST = 100

/** What a condition may speak of. */
export interface Subject {
  source: Source
  embeds: readonly JoinedEmbed[]
}

/** Its values are added to the compilation's parameters. */
export function compileCondition(
  condition: Condition,
  subject: Subject,
  compilation: Compilation,
): string {
  const sql =
    condition.kind === 'group'
      ? compileGroup(condition, subject, compilation)
      : compileFilter(condition, subject, compilation)
  return condition.negated ? `not (${sql})` : `(${sql})`
}

function compileGroup(
  { members, joinedBy }: Group,
  subject: Subject,
  compilation: Compilation,
): string {
  return members
    .map((member) => compileCondition(member, subject, compilation))
    .join(` ${joinedBy} `)
}

/**
 * `is.null` asks whether an embed has no rows, even if a column has the same name. An alias frees
 * that name for the column.
 */
function compileOnEmbed({ field, test }: Filter, { source, embeds }: Subject): string | undefined {
  const embed = embedNamed(embeds, field.column)
  if (!embed) return undefined
  const isColumn = source.columns.some(({ name }) => name === field.column)
  if (isColumn && (embed.alias ?? embed.name) !== field.column) return undefined
  if (test.kind === 'is' && field.steps.length === 0) {
    if (test.value === 'null') return `not (${embed.hasRows})`
    if (test.value === 'not_null') return embed.hasRows
  }
  if (isColumn) return undefined
  throw errorAt(field.place, `an embed can only be tested with is.null or not.is.null`, {
    hint: `Filter its rows as in ${field.column}.column=eq.1.`,
  })
}

function compileFilter(filter: Filter, subject: Subject, compilation: Compilation): string {
  const onEmbed = compileOnEmbed(filter, subject)
  if (onEmbed !== undefined) return onEmbed
  const { test, label } = filter
  const { parameters, zone } = compilation
  const field = compileField(filter.field, subject.source, zone)
  if (test.kind === 'is') return `${(field.clock ?? field).sql} is ${test.value.replace('_', ' ')}`
  const compared = forComparison(field)
  if (test.kind === 'operation') {
    if (test.language) compilation.languages.push({ name: test.language, label })
    const operand = OPERATORS[test.operator].isPattern ? forPattern(compared) : compared
    return compileOperation(operand, test, label, parameters)
  }
  if (test.values.length > LONG_LIST && listsAsArray(compared.type)) {
    const value = arrayText(test.values)
    const isAny: Operation = { kind: 'operation', operator: 'eq', quantifier: 'any', value }
    return compileOperation(compared, isAny, label, parameters)
  }
  const values = test.values.map(
    (text) => bindValue(compared, { text }, parameters) + castTo(compared.type, parameters),
  )
  return indexable(isIn(compared, values), { operator: 'in', values }, field.clock)
}

/** Numbers, strings, enums and UUIDs. A time is checked and spelled as a value of its own. */
function listsAsArray({ category, name }: ColumnType): boolean {
  return 'NSE'.includes(category) || name === 'uuid'
}

/** These types have no patterns of their own, and a text that no setting changes. */
function forPattern(field: OutputColumn): OutputColumn {
  const { name, kind } = field.type
  const isSearchedAsText = name === 'uuid' || name === 'jsonb' || kind === 'e'
  return isSearchedAsText ? { ...field, type: TEXT, sql: `(${field.sql})::text` } : field
}

function compileOperation(
  field: OutputColumn,
  operation: Operation,
  label: string,
  parameters: Parameters,
): string {
  const { value: text, slot, quantifier, language } = operation
  const operator = OPERATORS[operation.operator]
  const array = quantifier !== undefined
  let placeholder = bindValue(field, { text, slot, array, prepare: operator.prepare }, parameters)
  if (operator.sameType) placeholder += castTo(field.type, parameters, array)
  const sql = quantifier
    ? operator.sql(field, `${quantifier}(${placeholder})`)
    : operator.sql(field, placeholder, language && parameters.bind(language, label))
  return indexable(sql, { ...operation, values: [placeholder] }, field.clock)
}

function bindValue(
  { name, type }: OutputColumn,
  value: Omit<SlottedValue, 'type' | 'label'>,
  parameters: Parameters,
): string {
  return parameters.bindGiven({ ...value, type, label: `the filter on ${shown(name)}` })
}

/**
 * Left to itself, PostgreSQL takes a composite or an enum for a value of no named type, and a
 * `regclass` for a number. An enum is left a constant, by which a partial index can be chosen, and
 * a `cidr` is compared with any `inet`. No driver converts those two.
 */
function castTo(type: ColumnType, parameters: Parameters, array = false): string {
  const name = array ? `${type.sql}[]` : type.sql
  if (type.kind === 'e') return `::${name}`
  const wouldBeMisread = type.kind === 'c' || type.sql.startsWith('pg_catalog.reg')
  const mayBeConverted = parameters.throughDriver && type.name !== 'cidr'
  return wouldBeMisread || mayBeConverted ? parameters.castTo(name) : ''
}
