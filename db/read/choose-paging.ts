// Decides between keyset pages and one statement. Pages hold no connection and can be retried, but
// are right only if the order has no ties that could be split, and fast only if PostgreSQL can
// start in the middle of it.

import { hasComparisons } from '../catalog/column-types.js'
import type { Executor } from '../connection/executor.js'
import { explain, mainPath, nodesOf, type PlanNode } from '../sql/explain.js'
import { fromClause, orderClause, type Selection } from '../sql/selection.js'
import { probesFor, startsAtKey } from './key-probes.js'
import type { Read } from './read-options.js'
import { sqlOf } from './relation-changes.js'
import { type Baseline, baselineOfTable, TableGuard, takeBaseline } from './table-guard.js'

export interface Paging {
  /** Which loop reads the rows: that of read-pages.ts, or that of read-statement.ts. */
  strategy: 'pages' | 'statement'
  /** Planner settings to switch off for each page. */
  disable: readonly string[]
  /** Set if the planner expects more rows than a small result has. */
  expectsMany?: boolean
  /** Set where a page cannot be cut short. */
  maxPageRows?: number
  /**
   * Makes what checks that the tables stay the same from page to page. A live stream needs none: to
   * it, a table that is emptied is a delete.
   */
  guard?(executor: Executor, selection: Selection): TableGuard
}

/** An executor may choose for itself, as one does that can only read in pages. */
export interface PagingExecutor extends Executor {
  choosePaging?(selection: Selection, signal?: AbortSignal): Promise<Paging>
}

/** Up to this `limit`, a read is a single page. */
export const ONE_PAGE_ROWS = 1000

const ONE_STATEMENT: Paging = { strategy: 'statement', disable: [] }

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
/**
 * An index on the order's first columns will do if each page need only sort this many ties again.
 */
const MAX_TIES = 10_000
/** A join that costs more than this per row has no index on its inner side. */
const MAX_JOIN_COST_PER_ROW = 500
/**
 * Past this many rows, a plan that sorts for each page would be ruinous, however cheap it looks for
 * one.
 */
const MANY_ROWS = 100_000

/** The first of more rows than this are sent without waiting to see if the result is small. */
const FEW_ROWS = 10_000

/** A merge join would read its inner side from the start for every page. */
const ALLOW_SORTING = ['jit', 'enable_mergejoin']
const FORBID_SORTING = [...ALLOW_SORTING, 'enable_sort']

export async function choosePaging(
  executor: PagingExecutor,
  read: Read,
  signal?: AbortSignal,
): Promise<Paging> {
  const { selection, options } = read
  if (executor.choosePaging) return executor.choosePaging(selection, signal)
  if (options.liveBatch) return { strategy: 'pages', disable: FORBID_SORTING }
  // Each page of groups would have to make them all again.
  if (options.snapshot || selection.grouped || !canGoByKey(selection)) return ONE_STATEMENT

  const { stored } = selection.source
  if (stored && isShortIndexedRead(selection, stored.indexed)) {
    return guardedPages(await baselineOfTable(executor, stored))
  }

  // For one page any plan will do, whatever the values.
  const values = isOnePage(selection) ? '' : JSON.stringify(selection.parameters.values)
  const statements = `${firstRows(selection)}${embeddedRows(selection)}`
  const key = `paging ${executor.role}\0${executor.zone}\0${statements}${values}`
  return executor.cache.get(key, () => askPlanner(executor, selection, signal))
}

function guardedPages(baseline: Baseline, disable: readonly string[] = []): Paging {
  const guard = (executor: Executor, selection: Selection): TableGuard =>
    new TableGuard(executor, selection, baseline)
  return { strategy: 'pages', disable, guard }
}

function canGoByKey({ unique, order, limit }: Selection): boolean {
  if (!unique) return false
  if (!order.every(({ type }) => hasComparisons(type))) return false
  // A page that takes in all ties of its last row could overrun a limit.
  return unique === 'proven' || limit === undefined
}

export function isOnePage({ limit = Infinity }: Selection): boolean {
  return limit <= ONE_PAGE_ROWS
}

/** Any other read takes a second page only after a fault, or for very wide rows or another range. */
export function mayTakePages({ selection, options }: Read): boolean {
  return !isOnePage(selection) || options.pageSize !== undefined
}

/**
 * Of such a read the catalog tells enough, which spares a round trip to the planner. A HEAD request
 * reads no rows, but reports the choice for all of them.
 */
function isShortIndexedRead(selection: Selection, indexed: readonly string[]): boolean {
  if (!isOnePage(selection) || selection.limit === 0 || selection.embedded.length > 0) return false
  const [{ field, nullable, nullsFirst, descending }] = selection.order
  if (!field || field.steps.length > 0) return false
  return indexed.includes(field.column) && (!nullable || nullsFirst === descending)
}

function firstRows(selection: Selection, ...conditions: string[]): string {
  return `select ${fromClause(selection, ...conditions)}${orderClause(selection.order)} limit 100`
}

/** Without its output, a statement's plan lacks the embedded tables. */
function embeddedRows(selection: Selection): string[] {
  if (selection.embedded.length === 0) return []
  return [`select ${selection.columns.map(({ sql }) => sql).join(', ')} ${fromClause(selection)}`]
}

async function askPlanner(
  executor: Executor,
  selection: Selection,
  signal?: AbortSignal,
): Promise<Paging> {
  const needsProbes = !isOnePage(selection) && !selection.source.bareTable
  const probes = needsProbes ? probesFor(selection.order) : []
  const queries = [
    firstRows(selection),
    ...probes.map(({ condition }) => firstRows(selection, condition)),
    ...embeddedRows(selection),
  ]
  const plans = await explain(executor, queries, selection, {
    signal,
    disable: FORBID_SORTING,
  })
  const [plan] = mainPath(plans[0])
  const probed = plans.slice(1, 1 + probes.length)
  const whole = plans.at(1 + probes.length) ?? plans[0]
  if (!streams(plan) || !startsAtKey(plan, probes, probed)) return ONE_STATEMENT
  const planned = nodesOf(whole).flatMap((node) => node['Relation Name'] ?? [])
  // Values change which relations are read only by the partitions that they select.
  const key = `baseline ${executor.role}\0${sqlOf(selection)}\0${planned}`
  const baseline = await executor.cache.get(key, () =>
    takeBaseline(executor, selection, planned, signal),
  )
  const expectsMany = Math.min(plan['Plan Rows'], selection.limit ?? Infinity) > FEW_ROWS
  return { ...guardedPages(baseline, settingsForPages(selection, plan)), expectsMany }
}

function settingsForPages(selection: Selection, plan: PlanNode): readonly string[] {
  if (isOnePage(selection)) return []
  return plan['Plan Rows'] > MANY_ROWS ? FORBID_SORTING : ALLOW_SORTING
}

/** Whether a plan gives its first rows without reading the rest. */
function streams(node: PlanNode): boolean {
  const {
    'Node Type': type,
    'Plan Rows': rows,
    'Startup Cost': startup,
    'Total Cost': total,
  } = node
  const children = mainPath(node)
  if (type === 'Incremental Sort') {
    const tiesPerGroup = (rows * startup) / total
    if (tiesPerGroup > MAX_TIES) return false
  }
  if (type === 'Nested Loop') {
    const [outer] = children
    const costPerRow = (total - outer['Total Cost']) / Math.max(outer['Plan Rows'], 1)
    if (costPerRow > MAX_JOIN_COST_PER_ROW) return false
  }
  return STREAMING.includes(type) && children.every(streams)
}
