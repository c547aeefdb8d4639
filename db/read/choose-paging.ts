import { hasComparisons } from '../catalog/column-types.js'
import type { Link } from '../connection/link.js'
import type { Statement } from '../wire/exchange.js'
import { type KeyTerm, rangesAfter } from './position.js'
import { explain, mainPath, nodesOf, type PlanNode } from './query-plan.js'
import { orderClause, type Selection, whereClause } from '../sql/selection.js'
import { storageCheck, tablesIn, tablesLockedBy } from './storage.js'

export interface Paging {
  kind: 'keyset' | 'cursor'
  /** Planner settings to switch off for each page. */
  disable: readonly string[]
  /** Fails if a table's rows were replaced as a whole. A live stream needs none: to it, that is a delete. */
  storageCheck?: Statement
}

const CURSOR: Paging = { kind: 'cursor', disable: [] }
/** Up to this `limit`, a read is a single page. */
export const ONE_PAGE_ROWS = 1000

/** Nodes that start at a given key and give their first row without reading the rest. */
const STREAMING = [
  'Index Scan',
  'Index Only Scan',
  'Append',
  'Merge Append',
  'Nested Loop',
  'Result',
  'Subquery Scan',
  'Incremental Sort',
  'ProjectSet',
]
/** An index on the order's first columns will do if each page need only sort this many ties again. */
const MAX_TIES = 10_000
/** A join that costs more than this per row has no index on its inner side. */
const MAX_JOIN_COST_PER_ROW = 500
/** Past this many rows, a plan that sorts for each page would be ruinous, however cheap it looks for one. */
const MANY_ROWS = 100_000

/** A merge join would read its inner side from the start for every page. */
const FOR_PAGES_THAT_MAY_SORT = ['jit', 'enable_mergejoin']
const FOR_PAGES = [...FOR_PAGES_THAT_MAY_SORT, 'enable_sort']

/** Keyset if PostgreSQL can start in the middle of the order without rescanning; otherwise one statement. */
export async function choosePaging(
  link: Link,
  selection: Selection,
  terms: readonly KeyTerm[],
  signal?: AbortSignal,
): Promise<Paging> {
  const { from, where, order, parameters, unique, limit = Infinity } = selection
  if (link.kind === 'foreign') {
    const tables = await tablesLockedBy(link, selection, signal)
    return { kind: 'keyset', disable: [], storageCheck: await storageCheck(link, tables, signal) }
  }
  if (selection.indexed) return { kind: 'keyset', disable: FOR_PAGES }
  if (!unique || selection.snapshot || !terms.every(({ type }) => hasComparisons(type)))
    return CURSOR
  // A page that takes in all ties of its last row could overrun a limit.
  if (unique === 'claimed' && limit !== Infinity) return CURSOR

  const firstRows = (conditions: readonly string[]): string =>
    `select from ${from}${whereClause(conditions)}${orderClause(order)} limit 100`
  const onePage = limit <= ONE_PAGE_ROWS
  return link.cache.get(
    `paging ${link.role}\0${firstRows(where)}${onePage ? '' : JSON.stringify(parameters.values)}`,
    async () => {
      const probes = onePage || selection.plain ? [] : probesFor(terms)
      const queries = [
        firstRows(where),
        ...probes.map((probe) => firstRows([...where, probe.condition])),
      ]
      const [top, ...probed] = await explain(link, queries, selection, {
        signal,
        disable: FOR_PAGES,
      })
      const [plan] = mainPath(top)
      if (!streams(plan) || !startsAtKey(plan, probes, probed)) return CURSOR
      const forPages = plan['Plan Rows'] > MANY_ROWS ? FOR_PAGES : FOR_PAGES_THAT_MAY_SORT
      return {
        kind: 'keyset',
        disable: onePage ? [] : forPages,
        storageCheck: await storageCheck(link, tablesIn(top), signal),
      }
    },
  )
}

/** The condition of a later page, with a mark in place of each value of the key. */
interface Probe {
  condition: string
  /** The mark that an index must be given, for the page to start at its key. */
  mark: string
}

/** A number that shows in a plan's conditions, and that no backend has for its id. */
const markOf = (term: number): string => String(2_147_400_000 + term)

function probesFor(terms: readonly KeyTerm[]): Probe[] {
  const unknownValue = (term: number): string => {
    const { sql } = terms[term].type
    return `case when pg_catalog.pg_backend_pid() = ${markOf(term)} then null::${sql} else (select null::${sql}) end`
  }
  const ranges = rangesAfter(
    terms,
    terms.map(() => ''),
  )
  const conditions = ranges
    .map((range) => range(unknownValue))
    .filter((condition) => !condition.endsWith(' null'))
  return conditions.map((condition) => ({
    condition,
    mark: markOf(terms.findLastIndex((_, term) => condition.includes(markOf(term)))),
  }))
}

/**
 * Under row-level security or a security barrier, a comparison that is not leakproof, such as that of `numeric`, cannot be
 * given to an index. Each page would then read all the rows before its own.
 */
function startsAtKey(
  plan: PlanNode,
  probes: readonly Probe[],
  probed: readonly PlanNode[],
): boolean {
  const usesMark = (top: PlanNode, mark: string): boolean =>
    nodesOf(top, mainPath).every(
      (node) =>
        node['Relation Name'] === undefined || (node['Index Cond']?.includes(mark) ?? false),
    )
  // Where ties are sorted, the index has only the order's first columns, which the last range goes by.
  const sortsTies = nodesOf(plan, mainPath).some((node) => node['Node Type'] === 'Incremental Sort')
  if (sortsTies) return probed.slice(-1).every((top) => usesMark(top, markOf(0)))
  return probed.every((top, index) => usesMark(top, probes[index].mark))
}

function streams(node: PlanNode): boolean {
  const {
    'Node Type': type,
    'Plan Rows': rows,
    'Startup Cost': startup,
    'Total Cost': total,
  } = node
  const children = mainPath(node)
  if (type === 'Incremental Sort' && (rows * startup) / total > MAX_TIES) return false
  if (
    type === 'Nested Loop' &&
    (total - children[0]['Total Cost']) / Math.max(children[0]['Plan Rows'], 1) >
      MAX_JOIN_COST_PER_ROW
  )
    return false
  return STREAMING.includes(type) && children.every(streams)
}
