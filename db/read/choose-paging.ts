import { hasComparisons } from '../column-types.js'
import { type Link, queryJson } from '../link.js'
import type { KeyTerm } from './position.js'
import { orderClause, type Selection, whereClause } from './selection.js'

export interface Paging {
  kind: 'keyset' | 'cursor'
  /** Planner settings to switch off for each page. */
  disable: readonly string[]
}

export interface PlanNode {
  'Node Type': string
  'Parent Relationship'?: string
  'Plan Rows': number
  'Startup Cost': number
  'Total Cost': number
  Plans?: PlanNode[]
}

const CURSOR: Paging = { kind: 'cursor', disable: [] }
/** Up to this `limit`, a read is a single page. */
export const ONE_PAGE_ROWS = 1000

/** Nodes that start at a given key and give their first row without reading the rest. */
const STREAMING = ['Index Scan', 'Index Only Scan', 'Append', 'Merge Append', 'Nested Loop', 'Result', 'Subquery Scan', 'Incremental Sort', 'ProjectSet']
const ON_THE_MAIN_PATH = ['Outer', 'Member', 'Subquery']
/** An index on the order's first columns will do if each page need only sort this many ties again. */
const MAX_TIES = 10_000
/** A join that costs more than this per row has no index on its inner side. */
const MAX_JOIN_COST_PER_ROW = 500
/** Past this many rows, a plan that sorts for each page would be ruinous, however cheap it looks for one. */
const MANY_ROWS = 100_000

/** A merge join would read its inner side from the start for every page. */
const FOR_PAGES = ['jit', 'enable_mergejoin', 'enable_sort']

/** Keyset if PostgreSQL can start in the middle of the order without rescanning; otherwise one statement. */
export async function choosePaging(link: Link, selection: Selection, terms: readonly KeyTerm[], signal?: AbortSignal): Promise<Paging> {
  const { from, where, order, parameters, unique, limit = Infinity, blame } = selection
  if (link.kind === 'foreign') return { kind: 'keyset', disable: [] }
  if (selection.indexed) return { kind: 'keyset', disable: FOR_PAGES }
  if (!unique || selection.snapshot || !terms.every(({ type }) => hasComparisons(type))) return CURSOR
  // A page that takes in all ties of its last row could overrun a limit.
  if (unique === 'claimed' && limit !== Infinity) return CURSOR

  const sql = `explain (format json) select from ${from}${whereClause(where)}${orderClause(order)} limit 100`
  const onePage = limit <= ONE_PAGE_ROWS
  return link.cache.get(`paging ${link.role}\0${sql}${onePage ? '' : JSON.stringify(parameters.values)}`, async () => {
    const disable = FOR_PAGES
    const [{ Plan: top }] = await queryJson<{ Plan: PlanNode }[]>(link, { sql, ...parameters, blame }, { signal, disable })
    const [plan] = mainPath(top)
    if (!streams(plan)) return CURSOR
    return { kind: 'keyset', disable: onePage ? [] : plan['Plan Rows'] > MANY_ROWS ? disable : disable.slice(0, -1) }
  })
}

function mainPath(node: PlanNode): PlanNode[] {
  return node.Plans?.filter((child) => ON_THE_MAIN_PATH.includes(child['Parent Relationship'] ?? '')) ?? []
}

function streams(node: PlanNode): boolean {
  const { 'Node Type': type, 'Plan Rows': rows, 'Startup Cost': startup, 'Total Cost': total } = node
  const children = mainPath(node)
  if (type === 'Incremental Sort' && (rows * startup) / total > MAX_TIES) return false
  if (type === 'Nested Loop' && (total - children[0]['Total Cost']) / Math.max(children[0]['Plan Rows'], 1) > MAX_JOIN_COST_PER_ROW) return false
  return STREAMING.includes(type) && children.every(streams)
}
