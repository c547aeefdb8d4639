import {
  AliasNode,
  ColumnNode,
  type CompiledQuery,
  IdentifierNode,
  type OperationNode,
  ReferenceNode,
  SelectAllNode,
  type SelectQueryNode,
  sql,
  TableNode,
} from 'kysely'
import { findTableByOid, keysCheck, type Table } from '../catalog/tables.js'
import { RowstreamError, shown } from '../../core/errors.js'
import { describe, type Link } from '../connection/link.js'
import { identifier, Parameters, toWireValue } from '../sql/parameters.js'
import type { OrderTerm, Selection } from '../sql/selection.js'
import type { Field, WireValue } from '../wire/messages.js'
import { unusedName } from './foreign-objects.js'
import type { AnyQuery } from './query-channel.js'

const ORDER_ITEM = /^(.+?)(?:\s+(asc|desc))?(?:\s+nulls\s+(first|last))?$/is

function badKeyset(message: string, hint?: string): RowstreamError {
  return new RowstreamError('BAD_KEYSET', message, { hint })
}

/** Throws unless every column of a result has a name of its own. An object could keep only one of two. */
export function assertDistinctNames(
  names: readonly string[],
  fail: (message: string) => Error,
): void {
  const repeated = names.find((name, index) => names.indexOf(name) !== index)
  if (repeated !== undefined)
    throw fail(`The query has two columns named ${shown(repeated)}. Give one an alias.`)
}

/** A selection that reads `query`, as a subquery, in the given order. Its names are PostgreSQL's, before any plugin's. */
export async function selectQuery(
  link: Link,
  query: AnyQuery,
  orderBy: readonly string[],
  signal?: AbortSignal,
): Promise<Selection> {
  if (orderBy.length === 0) throw badKeyset('keyset() needs at least one column in orderBy.')
  const fieldsOf = ({ sql, parameters }: CompiledQuery): Promise<Field[]> =>
    link.cache.get(`query ${link.role}\0${sql}`, () =>
      describe(link, { sql, values: parameters as WireValue[] }, signal),
    )
  const original = query.compile()
  const node = original.query as SelectQueryNode
  const fields = await fieldsOf(original)
  const names = fields.map((field) => field.name)
  assertDistinctNames(names, badKeyset)

  // A column that the order needs and the output lacks is selected under a spare name.
  const taken = [...names]
  let extended = query
  const terms = orderBy.map((item) => {
    const [, column, direction = 'asc', nulls] = ORDER_ITEM.exec(item.trim()) ?? []
    if (!column) throw badKeyset('keyset() got an empty column name in orderBy.')
    const reference = resolve(query, column)
    let name = outputName(node, reference, names)
    if (name === undefined) {
      if (node.frontModifiers?.length || node.setOperations?.length)
        throw badKeyset(`The query must select ${shown(column)} to be ordered by it.`)
      taken.push((name = unusedName(taken)))
      extended = extended.select(sql.ref(column).as(name))
    }
    const descending = direction.toLowerCase() === 'desc'
    const term = {
      sql: `q.${identifier(name)}`,
      descending,
      nullsFirst: nulls ? nulls.toLowerCase() === 'first' : descending,
      nullable: true,
    }
    return { term, source: sourceColumn(node, reference, name, names) }
  })

  const { sql: text, parameters } = extended === query ? original : extended.compile()
  const [table] = readsOneTable(node)
    ? await findTableByOid(link, fields.find((field) => field.table)?.table ?? 0, signal)
    : []
  const known =
    table !== undefined && !table.kind.endsWith('view') && table.kind !== 'foreign table'
  const sources = terms.map(({ source }) => source)
  const order: OrderTerm[] = terms.map(({ term, source }) => ({
    ...term,
    nullable: !known || (table.columns.find((column) => column.name === source)?.nullable ?? true),
  }))
  return {
    from: `(${text}\n) as q`,
    where: [],
    parameters: new Parameters(
      link.kind === 'foreign' ? ([...parameters] as WireValue[]) : parameters.map(toWireValue),
    ),
    columns: names.map((name) => ({ name, sql: `q.${identifier(name)}` })),
    order,
    unique: known ? uniqueness(table, sources, fields) : 'claimed',
    keysCheck: known ? keysCheck(table) : undefined,
    basis: { sql: original.sql, names },
  }
}

/** What a table's keys say of an order by `sources`, in which `undefined` stands for an expression. */
function uniqueness(
  table: Table,
  sources: readonly (string | undefined)[],
  fields: readonly Field[],
): Selection['unique'] {
  const isCovered = (key: readonly string[]): boolean => key.every((name) => sources.includes(name))
  // A function in the select list can multiply rows, so only plain columns prove a key.
  const onlyPlainColumns = fields.every((field) => field.table)
  if (onlyPlainColumns && table.provenKeys.some(isCovered)) return 'proven'
  if (table.keys.some(isCovered) || sources.includes(undefined)) return 'claimed'
  return false
}

interface Reference {
  table?: string
  column: string
}

function referenceIn(node: OperationNode): Reference | undefined {
  if (!ReferenceNode.is(node) || !ColumnNode.is(node.column)) return undefined
  return { table: node.table?.table.identifier.name, column: node.column.column.name }
}

/** `column` as the query's plugins spell it for PostgreSQL. */
function resolve(query: AnyQuery, column: string): Reference {
  const [{ selection }] =
    query.clearSelect().select(sql.ref(column).as('spelled')).toOperationNode().selections ?? []
  const [reference] = ((selection as AliasNode).node as unknown as { parameters: OperationNode[] })
    .parameters
  return referenceIn(reference) as Reference
}

function selectedItems(node: SelectQueryNode): { item: OperationNode; alias?: string }[] {
  return (node.selections ?? []).map(({ selection }) =>
    AliasNode.is(selection)
      ? {
          item: selection.node,
          alias: IdentifierNode.is(selection.alias) ? selection.alias.name : '',
        }
      : { item: selection },
  )
}

/** As in SQL's `ORDER BY`, a bare name means an output column before it means a table's. */
function outputName(
  node: SelectQueryNode,
  { table, column }: Reference,
  names: readonly string[],
): string | undefined {
  if (table === undefined && names.includes(column)) return column
  for (const { item, alias } of selectedItems(node)) {
    const selected = referenceIn(item)
    if (selected?.column === column && (!selected.table || !table || selected.table === table))
      return alias ?? column
    const all =
      SelectAllNode.is(item) ||
      (ReferenceNode.is(item) &&
        SelectAllNode.is(item.column) &&
        item.table?.table.identifier.name === table)
    if (all && names.includes(column)) return column
  }
  return undefined
}

/** The table column that the output `name` shows unchanged, if it does. */
function sourceColumn(
  node: SelectQueryNode,
  reference: Reference,
  name: string,
  names: readonly string[],
): string | undefined {
  if (!names.includes(name)) return reference.column
  const items = selectedItems(node)
  const aliased = items.find(({ alias }) => alias === name)
  if (aliased) return referenceIn(aliased.item)?.column
  return items.every(({ item, alias }) => alias || ReferenceNode.is(item) || SelectAllNode.is(item))
    ? name
    : undefined
}

function readsOneTable(node: SelectQueryNode): boolean {
  const froms = node.from?.froms ?? []
  const source = froms.length === 1 && AliasNode.is(froms[0]) ? froms[0].node : froms[0]
  const combines =
    node.joins?.length ||
    node.groupBy ||
    node.setOperations?.length ||
    node.with ||
    node.distinctOn ||
    node.frontModifiers?.length
  return froms.length === 1 && TableNode.is(source) && !combines
}
