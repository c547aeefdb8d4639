// A grouped query is read as a subquery, whose columns are the outputs and whose key is the groups.
// So `_having` is a filter like any other, and a position among groups is like one among rows.

import { shown } from '../../core/errors.js'
import { errorAt } from '../../core/query/place.js'
import type { OrderItem } from '../../core/query/tree.js'
import { compileAggregate, isRepeatable } from './aggregates.js'
import type { Compilation } from './compilation.js'
import { compileCondition } from './compile-condition.js'
import { columnOutput, compileField, forComparison } from './compile-field.js'
import { completeOrder, orderedValue, termFor } from './compile-order.js'
import { withEmptyBuckets } from './fill-buckets.js'
import type { Level, Output } from './level.js'
import { type Expression, fromClause, numbered, type SelectClauses } from './selection.js'
import type { Source } from './source.js'

export function isGrouped({ tree, outputs }: Level): boolean {
  return tree.distinct === true || outputs.some(({ aggregate }) => aggregate !== undefined)
}

export async function compileGroups(
  level: Level,
  compilation: Compilation,
): Promise<SelectClauses> {
  const { tree, outputs } = level
  const source = await groupsAsSource(level, compilation)
  const subject = { source, embeds: [] }
  const columns = source.columns.map((column) => columnOutput(column, source))
  const asked = tree.order
    .filter(({ isSourcesOwn }) => !isSourcesOwn)
    .map((item) => termFor(orderedOutput(item, level, source, compilation.zone), item))
  const { order, unique } = completeOrder(asked, subject, compilation.zone)
  const unsteady = columns.filter((_, index) => !isSteady(outputs[index]))
  const mayComeInAnotherOrder = unsteady.some(({ sql }) => order.some((term) => term.sql === sql))
  return {
    source,
    joins: [],
    columns,
    where: tree.having ? [compileCondition(tree.having, subject, compilation)] : [],
    grouped: true,
    order,
    unique: mayComeInAnotherOrder ? false : unique,
    limit: tree.limit,
    offset: tree.offset,
  }
}

/** Whether the same rows always give it the same value. */
export function isSteady(output: Output): boolean {
  return !output.aggregate || isRepeatable(output, output.aggregate)
}

async function groupsAsSource(level: Level, compilation: Compilation): Promise<Source> {
  const { source, outputs } = level
  const values: Expression[] = []
  for (const output of outputs) {
    const { aggregate } = output
    values.push(
      aggregate ? await compileAggregate(output, aggregate, compilation) : groupsValue(output),
    )
  }
  const groups = outputs.filter(({ aggregate }) => !aggregate)
  const groupBy = groups.map((group) => groupingSql(group, outputs.indexOf(group))).join(', ')
  const list = numbered(values.map(({ sql }) => sql))
  const grouped = (...more: string[]): string =>
    `select ${[list, ...more].join(', ')} ${fromClause(level)} group by ${groupBy || '()'}`
  const sql = level.tree.fill ? await withEmptyBuckets(level, grouped, compilation) : grouped()
  const keys = groups.length > 0 ? [groups.map(({ name }) => name)] : []
  return {
    ...source,
    name: 'the grouped result',
    from: `(${sql}) as ${source.alias ?? 't'}`,
    columns: values.map(({ type, nullable }, index) => ({
      name: outputs[index].name,
      sqlName: `c${index}`,
      type,
      nullable,
    })),
    forbidden: [],
    keys,
    provenKeys: keys,
    surroundings: undefined,
  }
}

/** `json` is grouped as `jsonb`, which would reorder its keys. So one of its texts is shown. */
function groupsValue(output: Output): Expression {
  if (output.type.name !== 'json') return output
  return { ...output, sql: `min((${output.sql})::text)::json` }
}

/** By its place in the select list where it can, since a subquery never equals its own copy. */
function groupingSql(group: Output, index: number): string {
  return group.type.name === 'json' ? forComparison(group).sql : String(index + 1)
}

/** An output by its name, or by the value of the rows that it shows. */
function orderedOutput(
  item: OrderItem,
  level: Level,
  groups: Source,
  zone: string | undefined,
): Expression {
  const { field } = item
  const isOutput = !item.embed && groups.columns.some(({ name }) => name === field.column)
  if (isOutput) return compileField(field, groups, zone)
  const { sql } = orderedValue(item, level, zone)
  const index = level.outputs.findIndex((output) => !output.aggregate && output.sql === sql)
  if (index >= 0) return columnOutput(groups.columns[index], groups)
  throw errorAt(field.place, `the groups do not show ${shown(field.column)}`, {
    hint: `Groups are ordered by their output: ${groups.columns.map(({ name }) => name).join(', ')}.`,
  })
}
