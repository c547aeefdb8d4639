// Which columns of views are plain copies of which columns of tables. PostgreSQL records that only
// in a view's parse tree, where each output column names its origin: a column of a table or of
// another view, or nothing if it is an expression or comes from a UNION.

import { eachRow, type Executor } from '../connection/executor.js'
import { byIndex, oidList } from './oid-list.js'

/** A column, by the oid of its table or view and its number there. */
interface ColumnId {
  relation: number
  number: number
}

/** By a view's oid and the number of its column, the column that it copies. */
type Origins = Map<number, Map<number, ColumnId>>

/** A table as it appears in a view, or in itself. */
export interface Appearance {
  /** The oid of the view, or of the table. */
  relation: number
  table: number
  /** The numbers of the columns that show this column of the table. */
  showing(number: number): readonly number[]
}

/** An escaped character of a name, a brace, or the fields that close an output column. */
const TOKENS =
  /\\.|[{}]| :resno (\d+) :resname (?:\\.|[^\\ ])+ :ressortgroupref \d+ :resorigtbl (\d+) :resorigcol (\d+) /gs
/** The view's own output columns are nodes directly inside its query. Deeper ones are subqueries'. */
const OUTPUT_DEPTH = 2

function originsIn(tree: string): Map<number, ColumnId> {
  const origins = new Map<number, ColumnId>()
  let depth = 0
  for (const [token, position, relation, number] of tree.matchAll(TOKENS)) {
    if (token === '{') depth++
    else if (token === '}') depth--
    else if (depth === OUTPUT_DEPTH && Number(number) > 0) {
      origins.set(Number(position), { relation: Number(relation), number: Number(number) })
    }
  }
  return origins
}

const TREES = `
  select ev_class, ev_action from pg_rewrite
  where ev_class = any ($1::oid[]) and rulename = '_RETURN'`

/** Of the views that may copy a column of the tables `$1`, directly or through other views. */
const TREES_ABOVE = `
  with recursive above (oid) as (
    select unnest($1::oid[])
    union
    select ev_class from above,
      lateral (
        select distinct objid from pg_depend
        where refclassid = 'pg_class'::regclass and refobjid = above.oid
          and classid = 'pg_rewrite'::regclass and deptype = 'n'
      ) as rules
      join pg_rewrite r on r.oid = rules.objid
    where rulename = '_RETURN' and strpos(ev_action::text, ':resorigtbl ' || above.oid || ' ') > 0
  )
  select ev_class, ev_action from above join pg_rewrite on ev_class = above.oid
  where rulename = '_RETURN'`

/** Trees are large, so each is dropped as soon as it is read. */
async function queryOrigins(
  executor: Executor,
  sql: string,
  oids: readonly number[],
  signal?: AbortSignal,
): Promise<Origins> {
  const origins: Origins = new Map()
  if (oids.length === 0) return origins
  const sink = eachRow(([view, tree]) => origins.set(Number(view), originsIn(tree ?? '')))
  await executor.run([{ sql, values: [oidList(oids)], reusable: true, sink }], byIndex(signal))
  return origins
}

/** Follows a column down through views. `create or replace` can make views that form a circle. */
function tableColumnOf(column: ColumnId, origins: Origins): ColumnId | undefined {
  const passed = new Set<number>()
  let current: ColumnId | undefined = column
  while (current && origins.has(current.relation)) {
    if (passed.has(current.relation)) return undefined
    passed.add(current.relation)
    current = origins.get(current.relation)?.get(current.number)
  }
  return current
}

function appearancesIn(view: number, origins: Origins): Appearance[] {
  const copies = [...(origins.get(view)?.keys() ?? [])].flatMap((number) => {
    const origin = tableColumnOf({ relation: view, number }, origins)
    return origin ? [{ number, origin }] : []
  })
  const tables = new Set(copies.map(({ origin }) => origin.relation))
  return [...tables].map((table) => ({
    relation: view,
    table,
    showing: (wanted) =>
      copies
        .filter(({ origin }) => origin.relation === table && origin.number === wanted)
        .map(({ number }) => number),
  }))
}

export function asItself(table: number): Appearance {
  return { relation: table, table, showing: (number) => [number] }
}

/** The tables that appear in these views. */
export async function tablesInViews(
  executor: Executor,
  views: readonly number[],
  signal?: AbortSignal,
): Promise<Appearance[]> {
  const origins: Origins = new Map()
  const asked = new Set<number>()
  let next = views
  while (next.length > 0) {
    for (const oid of next) asked.add(oid)
    const found = await queryOrigins(executor, TREES, next, signal)
    for (const [view, columns] of found) origins.set(view, columns)
    next = [...found.values()]
      .flatMap((columns) => [...columns.values()].map(({ relation }) => relation))
      .filter((oid) => !asked.has(oid))
  }
  return views.flatMap((view) => appearancesIn(view, origins))
}

/** Everywhere that these tables appear: in themselves, and in views of any schema. */
export async function appearancesOf(
  executor: Executor,
  tables: ReadonlySet<number>,
  signal?: AbortSignal,
): Promise<Appearance[]> {
  const origins = await queryOrigins(executor, TREES_ABOVE, [...tables], signal)
  const inViews = [...origins.keys()].flatMap((view) => appearancesIn(view, origins))
  return [...[...tables].map(asItself), ...inViews.filter(({ table }) => tables.has(table))]
}
