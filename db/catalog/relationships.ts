// The relationships that a caller may follow. One that touches a table which is not served, or a
// join column which the role may not read, is left out here, so nothing later can name it or count
// it as a choice.

import { eachRow, type Executor } from '../connection/executor.js'
import type { Side } from './foreign-keys.js'
import { identifier } from './identifier.js'
import { isInView, keyPathsFrom, OPPOSITE, type Step, type StepEnd } from './key-paths.js'
import { byIndex } from './oid-list.js'
import { ESCAPES_POLICY } from './table-sql.js'
import type { Table } from './tables.js'

/** One foreign key, followed in either direction. */
export interface Hop {
  constraint: string
  /**
   * Whether the constraint is on or to a hidden table, behind a view. Its name usually contains
   * that table's, so it is accepted from a caller but never shown.
   */
  constraintIsHidden: boolean
  /** The name of the table or view arrived at, which is in the same schema. */
  table: string
  arrivesAtView: boolean
  /** The parent is the table that the foreign key references. */
  towards: Side
  columns: readonly { from: string; to: string }[]
  /** The join condition, with the constraint's own equality. The aliases are SQL. */
  on(fromAlias: string, toAlias: string): string
}

export interface Relationship {
  table: string
  cardinality: 'many-to-one' | 'one-to-one' | 'one-to-many' | 'many-to-many'
  /** One, or two through a junction. */
  hops: readonly Hop[]
  /** Whether the catalog guarantees at most one row at the far end. */
  provenSingle: boolean
}

/** What is served. */
export interface Served {
  schema: string
  allows(table: Pick<Table, 'name' | 'escapesPolicy'>): boolean
}

/** Those of the columns `$1`, `$2` that are in the schema `$3` and that the role may read. */
const READABLE_COLUMNS = `
  select c.oid, attnum, relname, attname, ${ESCAPES_POLICY}
  from unnest($1::oid[], $2::int2[]) as wanted (relation, number)
    join pg_class c on c.oid = relation
    join pg_attribute on attrelid = relation and attnum = number
  where relnamespace = (select oid from pg_namespace where nspname = $3)
    and has_schema_privilege(relnamespace, 'usage')
    and has_column_privilege(relation, number, 'select')`

/** By oid, the tables and views that the caller can see, with the names of their join columns. */
type Visible = Map<number, { name: string; columns: Map<number, string> }>

/** The columns that a step joins, and those of the constraint itself, which differ behind a view. */
function columnsOf({ key, from, to }: Step): [relation: number, number: number][] {
  return [
    ...[from, to].flatMap(({ appearance, columns }) =>
      columns.map((number): [number, number] => [appearance.relation, number]),
    ),
    ...key.pairs.flatMap(({ child, parent }): [number, number][] => [
      [key.child.table, child.number],
      [key.parent.table, parent.number],
    ]),
  ]
}

async function visibleOn(
  executor: Executor,
  steps: readonly Step[],
  served: Served,
  signal?: AbortSignal,
): Promise<Visible> {
  const visible: Visible = new Map()
  if (steps.length === 0) return visible
  const distinct = new Map<string, [number, number]>()
  for (const step of steps) {
    for (const column of columnsOf(step)) distinct.set(column.join(), column)
  }
  const wanted = [...distinct.values()]
  const values = [
    `{${wanted.map(([relation]) => relation).join()}}`,
    `{${wanted.map(([, number]) => number).join()}}`,
    served.schema,
  ]
  const sink = eachRow((row) => {
    const [oid, number, name, column, escapes] = row as string[]
    if (!served.allows({ name, escapesPolicy: escapes === 't' })) return
    const relation = visible.get(Number(oid)) ?? { name, columns: new Map<number, string>() }
    relation.columns.set(Number(number), column)
    visible.set(Number(oid), relation)
  })
  await executor.run([{ sql: READABLE_COLUMNS, values, reusable: true, sink }], byIndex(signal))
  return visible
}

function named(end: StepEnd, visible: Visible): { table: string; columns: string[] } | undefined {
  const relation = visible.get(end.appearance.relation)
  const columns = end.columns.flatMap((number) => relation?.columns.get(number) ?? [])
  if (!relation || columns.length < end.columns.length) return undefined
  return { table: relation.name, columns }
}

function joinCondition({ key, towards }: Step, columns: Hop['columns']): Hop['on'] {
  return (fromAlias, toAlias) =>
    key.pairs
      .map((pair, nth) => {
        const near = `${fromAlias}.${identifier(columns[nth].from)}${pair[OPPOSITE[towards]].cast}`
        const { cast, collate } = pair[towards]
        const far = `${toAlias}.${identifier(columns[nth].to)}${cast}`
        const [parent, child] = towards === 'parent' ? [far, near] : [near, far]
        return `${parent} ${pair.operator} ${child}${collate}`
      })
      .join(' and ')
}

function hopOf(step: Step, visible: Visible): Hop | undefined {
  const from = named(step.from, visible)
  const to = named(step.to, visible)
  if (!from || !to) return undefined
  const { key, towards } = step
  const columns = from.columns.map((name, nth) => ({ from: name, to: to.columns[nth] }))
  return {
    constraint: key.name,
    constraintIsHidden: !visible.has(key.child.table) || !visible.has(key.parent.table),
    table: to.table,
    arrivesAtView: isInView(step.to),
    towards,
    columns,
    on: joinCondition(step, columns),
  }
}

function cardinalityOf(path: readonly Step[]): Relationship['cardinality'] {
  if (path.length > 1) return 'many-to-many'
  const [{ key, towards }] = path
  if (key.oneToOne) return 'one-to-one'
  return towards === 'parent' ? 'many-to-one' : 'one-to-many'
}

function relationshipOf(path: readonly Step[], visible: Visible): Relationship | undefined {
  const hops = path.flatMap((step) => hopOf(step, visible) ?? [])
  if (hops.length < path.length) return undefined
  const cardinality = cardinalityOf(path)
  const [{ key, towards, to }] = path
  return {
    table: hops[hops.length - 1].table,
    cardinality,
    hops,
    // A view may repeat its table's rows.
    provenSingle: cardinality.endsWith('to-one') && !isInView(to) && key[towards].provenUnique,
  }
}

function byTable(a: Relationship, b: Relationship): number {
  return Number(a.table > b.table) - Number(a.table < b.table)
}

/** The relationships of each of `origins`, by its oid. */
export async function findRelationships(
  executor: Executor,
  origins: readonly Table[],
  served: Served,
  signal?: AbortSignal,
): Promise<Map<number, Relationship[]>> {
  const paths = await keyPathsFrom(executor, origins, signal)
  const visible = await visibleOn(executor, paths.flat(), served, signal)
  const found = new Map(origins.map(({ oid }): [number, Relationship[]] => [oid, []]))
  for (const path of paths) {
    const relationship = relationshipOf(path, visible)
    if (relationship) found.get(path[0].from.appearance.relation)?.push(relationship)
  }
  for (const relationships of found.values()) relationships.sort(byTable)
  return found
}
