// Makes something to select from of a Kysely query, by reading it as a subquery. Its columns get the names that the
// query's plugins give them.

import { type CompiledQuery, type SelectQueryNode, sql } from 'kysely'
import { shown } from '../../core/errors.js'
import { columnPath, type OrderItem } from '../../core/query/tree.js'
import { describeTyped, type TypedColumn } from '../catalog/column-types.js'
import { findTableByOid, keysCheck, type Table } from '../catalog/tables.js'
import type { Executor } from '../connection/executor.js'
import { Parameters } from '../sql/parameters.js'
import { assertDistinctNames, type Source } from '../sql/source.js'
import type { WireValue } from '../wire/messages.js'
import { badKeyset } from './check-options.js'
import { type PluginEffect, pluginEffect } from './plugin-effect.js'
import type { QueryChannel } from './query-channel.js'
import {
  type AnyQuery,
  columnBehind,
  hasFixedColumns,
  outputName,
  readsOneTable,
  resolve,
} from './query-nodes.js'
import { toWireValue } from './wire-value.js'

const ORDER_ITEM =
  /^(?<column>.+?)(?:\s+(?<direction>asc|desc))?(?:\s+nulls\s+(?<nulls>first|last))?$/is

/** One item of `orderBy`. */
interface Term extends Omit<OrderItem, 'field'> {
  /** The output that it goes by. */
  name: string
  /** The table column that this shows unchanged, if it does. */
  tableColumn: string | undefined
}

/**
 * All in lower-case letters, which plugins that change case leave alone, and short enough for
 * PostgreSQL however many are taken.
 */
export function unusedName(taken: readonly string[]): string {
  const known = new Set(taken)
  const asLetter = (digit: string): string => 'abcdefghij'[Number(digit)]
  let name = 'rowstreamkey'
  for (let number = 0; known.has(name); number++) {
    name = `rowstreamkey${String(number).replace(/\d/g, asLetter)}`
  }
  return name
}

export interface KyselySource {
  source: Source
  /** The order that was asked for, which is the source's key if it has one. */
  order: OrderItem[]
  effect: PluginEffect
}

export async function kyselySource(
  executor: Executor,
  channel: QueryChannel,
  orderBy: readonly string[],
  signal?: AbortSignal,
): Promise<KyselySource> {
  const { query } = channel
  const describe = (compiled: CompiledQuery): Promise<TypedColumn[]> =>
    describeTyped(
      executor,
      { sql: compiled.sql, values: compiled.parameters as WireValue[] },
      signal,
    )
  const original = query.compile()
  const node = original.query as SelectQueryNode
  const outputs = await describe(original)
  const names = outputs.map(({ name }) => name)
  assertDistinctNames(names, badKeyset)

  const { terms, extended } = resolveOrder(query, node, names, orderBy)
  const compiled = extended === query ? original : extended.compile()
  const columns = extended === query ? outputs : await describe(compiled)
  const table = readsOneTable(node) ? await tableOf(executor, outputs, signal) : undefined
  const isNullable = (name: string): boolean => {
    const term = terms.find((candidate) => candidate.name === name)
    const tableColumn = term ? term.tableColumn : columnBehind(node, name)
    return table?.columns.find((column) => column.name === tableColumn)?.nullable ?? true
  }
  const effect = await pluginEffect(channel, names)
  const shownAs = (name: string): string => effect.names[names.indexOf(name)] ?? name
  const shownTerms = terms.map((term) => ({ ...term, name: shownAs(term.name) }))
  const values = channel.isOwn
    ? compiled.parameters.map(toWireValue)
    : ([...compiled.parameters] as WireValue[])
  const source: Source = {
    name: 'the query',
    from: `(${compiled.sql}\n) as t`,
    parameters: new Parameters(values, [], [], !channel.isOwn),
    columns: columns.map(({ name, type }) => ({
      name: shownAs(name),
      sqlName: name,
      type,
      nullable: isNullable(name),
      hidden: !names.includes(name),
    })),
    forbidden: [],
    ...keysOf(shownTerms, table, outputs),
    basis: { sql: original.sql, names },
    keysCheck: table && keysCheck(table),
  }
  const order = shownTerms.map(({ name, descending, nullsFirst }) => ({
    field: columnPath(name),
    isSourcesOwn: true,
    descending,
    nullsFirst,
  }))
  return { source, order, effect }
}

/** A column that the order needs and the output lacks is added to the query, under a spare name. */
function resolveOrder(
  query: AnyQuery,
  node: SelectQueryNode,
  names: readonly string[],
  orderBy: readonly string[],
): { terms: Term[]; extended: AnyQuery } {
  const terms: Term[] = []
  let extended = query
  for (const item of orderBy) {
    const { column, descending, nullsFirst } = parseOrderItem(item)
    const reference = resolve(query, column)
    const output = outputName(node, reference, names)
    if (output !== undefined) {
      terms.push({ name: output, tableColumn: columnBehind(node, output), descending, nullsFirst })
      continue
    }
    if (hasFixedColumns(node)) {
      throw badKeyset(`The query must select ${shown(column)} to be ordered by it.`)
    }
    const name = unusedName([...names, ...terms.map((term) => term.name)])
    extended = extended.select(sql.ref(column).as(name))
    terms.push({ name, tableColumn: reference.column, descending, nullsFirst })
  }
  return { terms, extended }
}

export function parseOrderItem(item: string): {
  column: string
  descending: boolean
  nullsFirst: boolean
} {
  const { column, direction, nulls } = ORDER_ITEM.exec(item.trim())?.groups ?? {}
  if (!column) throw badKeyset('The order has an empty column name.')
  const descending = direction?.toLowerCase() === 'desc'
  return { column, descending, nullsFirst: nulls ? nulls.toLowerCase() === 'first' : descending }
}

/** The table that the outputs come from, if its constraints say anything of its rows. */
async function tableOf(
  executor: Executor,
  outputs: readonly TypedColumn[],
  signal?: AbortSignal,
): Promise<Table | undefined> {
  const oid = outputs.find((output) => output.table !== 0)?.table ?? 0
  const [table] = await findTableByOid(executor, oid, signal)
  return table?.kind === 'table' || table?.kind === 'partitioned table' ? table : undefined
}

/**
 * The order is a proven key if it covers a constraint of the table, and no key if it covers none of
 * the table's keys. Otherwise it is a claimed one.
 */
function keysOf(
  terms: readonly Term[],
  table: Table | undefined,
  outputs: readonly TypedColumn[],
): Pick<Source, 'keys' | 'provenKeys'> {
  const key = terms.map(({ name }) => name)
  const tableColumns = terms.map(({ tableColumn }) => tableColumn)
  if (!table || tableColumns.includes(undefined)) return { keys: [key], provenKeys: [] }
  const isCovered = (tableKey: readonly string[]): boolean =>
    tableKey.every((name) => tableColumns.includes(name))
  // A function in the select list can multiply rows, so only plain columns prove a key.
  const onlyPlainColumns = outputs.every((output) => output.table !== 0)
  if (onlyPlainColumns && table.provenKeys.some(isCovered)) {
    return { keys: [key], provenKeys: [key] }
  }
  return { keys: table.keys.some(isCovered) ? [key] : [], provenKeys: [] }
}
