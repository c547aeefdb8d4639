// An embed becomes one lateral join that gives at most one row for each row of its parent. So the
// parent's key stays a key, and its pages, positions and counts work as they do without the embed.
// The planner flattens these joins, and drops what a statement does not use.

import type { Embed, FieldPath } from '../../core/query/tree.js'
import { JSON_TYPE } from '../catalog/column-types.js'
import type { Relationship } from '../catalog/relationships.js'
import type { Compilation } from './compilation.js'
import { compileField } from './compile-field.js'
import { isGrouped, isSteady } from './compile-groups.js'
import { orderedValue } from './compile-order.js'
import { finishLevel, ungrouped } from './finish-level.js'
import type { JoinedEmbed, Level, Output } from './level.js'
import { fieldList, forJson, jsonArrayOf } from './nested-json.js'
import {
  type Expression,
  fromClause,
  numbered,
  orderClause,
  type SelectClauses,
} from './selection.js'

/** An embed whose own level is compiled, with the conditions that tie it to its parent's row. */
export interface CompiledEmbed {
  embed: Embed
  relationship: Relationship
  level: Level
  /** Its fields that the parent is ordered by. */
  orderedBy: readonly FieldPath[]
}

export async function joinEmbed(
  compiled: CompiledEmbed,
  compilation: Compilation,
): Promise<JoinedEmbed> {
  const { embed, relationship, level } = compiled
  const isToOne = relationship.cardinality.endsWith('-to-one')
  // The aggregates of such a spread are taken over the parent's groups.
  if (isToOne && embed.spread) return joinOne(compiled, ungrouped(level, compilation), compilation)

  const rows = await finishLevel(level, compilation)
  if (!level.outputs.every(isSteady)) compilation.mayVary = true
  if (isToOne) return joinOne(compiled, rows, compilation)
  if (!embed.spread || rows.columns.length === 0) return joinArray(embed, rows, compilation)
  const isSummary = isGrouped(level) && level.outputs.every(({ aggregate }) => aggregate)
  return isSummary ? joinOne(compiled, rows, compilation) : joinArrays(embed, rows, compilation)
}

/** A row as an object, or spread among its parent's fields. */
function joinOne(
  { embed, relationship, level, orderedBy }: CompiledEmbed,
  rows: SelectClauses,
  compilation: Compilation,
): JoinedEmbed {
  const { zone } = compilation
  const alias = compilation.newAlias()
  const cells = ['true']
  const fromOutside = ({ sql, type }: Expression): Expression => {
    if (!cells.includes(sql)) cells.push(sql)
    return { sql: `${alias}.c${cells.indexOf(sql)}`, type, nullable: true }
  }

  const joins = [...rows.joins]
  let outputs: Output[] = []
  if (embed.spread) {
    outputs = level.outputs.map(({ name, aggregate, place }, index) => ({
      ...fromOutside(rows.columns[index]),
      name,
      aggregate: rows.grouped ? undefined : aggregate,
      place,
    }))
  } else if (rows.columns.length > 0) {
    const row = compilation.newAlias()
    joins.push(
      `cross join lateral (select ${fieldList(rows.columns, embed.place, zone)}) as ${row}`,
    )
    outputs = [nested(embed, fromOutside(json(`to_json(${row}.*)`)).sql)]
  }
  const valueOf = (field: FieldPath): Expression =>
    rows.grouped
      ? compileField(field, rows.source, zone)
      : orderedValue({ field, descending: false, nullsFirst: false }, level, zone)
  const ordering = new Map(orderedBy.map((field) => [field, fromOutside(valueOf(field))]))

  const select = selectSql(numbered(cells), { ...rows, joins }, isCut(rows))
  const isSummary = rows.grouped && rows.source.keys.length === 0
  const single = relationship.provenSingle || isSummary ? select : atMostOne(select)
  return {
    name: embed.name,
    alias: embed.alias,
    join: `${embed.inner ? '' : 'left '}join lateral (${single}) as ${alias} on true`,
    outputs,
    hasRows: `${alias}.c0 is not null`,
    orderedBy: ordering,
  }
}

/**
 * A view may have two rows for one key of its table, and the parent's row would then come twice.
 * This fails instead, as a subquery with several rows does.
 */
function atMostOne(select: string): string {
  const counted = `select *, count(*) over () as n from (${select}) as found`
  return `select * from (${counted}) as counted where (select true from generate_series(1, n))`
}

/** Rows as an array of objects. */
function joinArray(embed: Embed, rows: SelectClauses, compilation: Compilation): JoinedEmbed {
  const alias = compilation.newAlias()
  const select = selectSql(fieldList(rows.columns, embed.place, compilation.zone), rows, true)
  const array = `to_json(array(select embedded.*::record from (${select}) as embedded))`
  const outputs = rows.columns.length > 0 ? [nested(embed, `${alias}.c0`)] : []
  return manyRows(embed, rows, `cross join lateral (select ${array} as c0) as ${alias}`, outputs)
}

/** Rows as an array for each field. One pass makes them all, so their elements line up. */
function joinArrays(embed: Embed, rows: SelectClauses, compilation: Compilation): JoinedEmbed {
  const alias = compilation.newAlias()
  const values = rows.columns.map((column) => forJson(column, compilation.zone))
  const arrays = numbered(values.map((_, index) => jsonArrayOf(`embedded.c${index}`)))
  const select = `select ${arrays} from (${selectSql(numbered(values), rows, true)}) as embedded`
  const outputs = rows.columns.map(({ name }, index) => ({
    ...json(`${alias}.c${index}`),
    name,
    place: embed.place,
  }))
  return manyRows(embed, rows, `left join lateral (${select}) as ${alias} on true`, outputs)
}

function manyRows(embed: Embed, rows: SelectClauses, join: string, outputs: Output[]): JoinedEmbed {
  const hasRows = `exists (${selectSql('', rows, false)})`
  return { name: embed.name, alias: embed.alias, join, outputs, hasRows }
}

function json(sql: string): Expression {
  return { sql, type: JSON_TYPE, nullable: true }
}

function nested({ alias, name, place }: Embed, sql: string): Output {
  return { ...json(sql), name: alias ?? name, place }
}

function isCut({ limit, offset }: SelectClauses): boolean {
  return limit !== undefined || offset !== undefined
}

function selectSql(list: string, rows: SelectClauses, inOrder: boolean): string {
  const order = inOrder ? orderClause(rows.order) : ''
  const limit = rows.limit === undefined ? '' : ` limit ${rows.limit}`
  const offset = rows.offset ? ` offset ${rows.offset}` : ''
  return `select ${list} ${fromClause(rows)}${order}${limit}${offset}`
}
