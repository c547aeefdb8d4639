// What can be told of a query from Kysely's tree of it: which output shows which column, and
// whether it reads one table.

import {
  AliasNode,
  ColumnNode,
  IdentifierNode,
  type OperationNode,
  type RawNode,
  ReferenceNode,
  SelectAllNode,
  type SelectQueryBuilder,
  type SelectQueryNode,
  sql,
  TableNode,
} from 'kysely'

// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type AnyQuery = SelectQueryBuilder<any, any, unknown>

/** A column as PostgreSQL is told it. */
export interface Reference {
  table?: string
  column: string
}

interface SelectedItem {
  item: OperationNode
  alias?: string
}

/** `column` as the query's plugins spell it for PostgreSQL. */
export function resolve(query: AnyQuery, column: string): Reference {
  const { selections = [] } = query
    .clearSelect()
    .select(sql.ref(column).as('spelled'))
    .toOperationNode()
  const raw = (selections[0].selection as AliasNode).node as RawNode
  return referenceIn(raw.parameters[0]) as Reference
}

/**
 * The output that shows a column, if any. As in SQL's `ORDER BY`, a bare name means an output
 * before it means a table's column.
 */
export function outputName(
  node: SelectQueryNode,
  { table, column }: Reference,
  names: readonly string[],
): string | undefined {
  if (table === undefined && names.includes(column)) return column
  for (const { item, alias } of selectedItems(node)) {
    const selected = referenceIn(item)
    const mayBeSameTable = !selected?.table || !table || selected.table === table
    if (selected?.column === column && mayBeSameTable) return alias ?? column
    if (selectsAllOf(item, table) && names.includes(column)) return column
  }
  return undefined
}

/** The table column that the output `name` shows unchanged, if it does. */
export function columnBehind(node: SelectQueryNode, name: string): string | undefined {
  const items = selectedItems(node)
  const aliased = items.find(({ alias }) => alias === name)
  if (aliased) return referenceIn(aliased.item)?.column
  const allAreNamed = items.every(
    ({ item, alias }) => alias || ReferenceNode.is(item) || SelectAllNode.is(item),
  )
  return allAreNamed ? name : undefined
}

/**
 * Whether one more selected column would change the query's rows, as under `distinct` or in a
 * `union`.
 */
export function hasFixedColumns(node: SelectQueryNode): boolean {
  return Boolean(node.frontModifiers?.length || node.setOperations?.length)
}

/** Whether each of the query's rows is one row of one table. */
export function readsOneTable(node: SelectQueryNode): boolean {
  const [from, ...others] = node.from?.froms ?? []
  if (!from || others.length > 0 || node.joins?.length) return false
  if (node.groupBy || node.with || node.distinctOn || hasFixedColumns(node)) return false
  return TableNode.is(AliasNode.is(from) ? from.node : from)
}

function referenceIn(node: OperationNode): Reference | undefined {
  if (!ReferenceNode.is(node) || !ColumnNode.is(node.column)) return undefined
  return { table: node.table?.table.identifier.name, column: node.column.column.name }
}

function selectedItems({ selections = [] }: SelectQueryNode): SelectedItem[] {
  return selections.map(({ selection }) => {
    if (!AliasNode.is(selection)) return { item: selection }
    return {
      item: selection.node,
      alias: IdentifierNode.is(selection.alias) ? selection.alias.name : '',
    }
  })
}

function selectsAllOf(item: OperationNode, table: string | undefined): boolean {
  if (SelectAllNode.is(item)) return true
  return (
    ReferenceNode.is(item) &&
    SelectAllNode.is(item.column) &&
    item.table?.table.identifier.name === table
  )
}
