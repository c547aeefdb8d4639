// Planning takes half of PostgreSQL's time for a few rows, and a prepared statement soon gets one
// plan for all its values. But a plan that suits most values can be ruinous for a very common or a
// very rare one. So a page stays prepared only if the planner would treat all its values alike.
//
// It is for the server's tables, and not for Kysely queries. Without it, the benchmark `small` serves 0.81 to 0.89 times as many requests a second.

import { skewedColumns } from '../../catalog/skewed-columns.js'
import type { Statement } from '../../connection/statement.js'
import { isOnePage } from '../choose-paging.js'
import type { RunningRead } from '../running-read.js'

/** How often a statement must come, while the cache lasts, to be worth a look at the statistics. */
const FREQUENT = 20

export async function mayStayPrepared(
  { executor, plan: { selection, options }, signal }: RunningRead,
  { sql, values = [] }: Statement,
): Promise<boolean> {
  const { equated, source } = selection
  if (!equated || !source.stored) return false
  if (values.length === 0) return true
  if (!isOnePage(selection) || options.after !== undefined) return false

  if (executor.cache.countUse(sql) < FREQUENT) return false
  if (equated.length === 0) return true
  const skewed = await skewedColumns(executor, source.stored, signal)
  return skewed !== undefined && !equated.some((column) => skewed.includes(column))
}
