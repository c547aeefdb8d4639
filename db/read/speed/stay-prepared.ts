// Planning takes half of PostgreSQL's time for a few rows, and a prepared statement soon gets one
// plan for all its values. But a plan that suits most values can be ruinous for a very common or a
// very rare one. So a page stays prepared only if the planner would treat all its values alike.
//
// It is for the server's tables, and not for Kysely queries. Without it, the benchmark `small`
// serves 0.81 to 0.89 times as many requests a second.

import { skewedColumns } from '../../catalog/skewed-columns.js'
import type { Executor } from '../../connection/executor.js'
import { isOnePage } from '../choose-paging.js'
import type { Read } from '../read-options.js'

/** How often a plan must be used, while the cache has it, to be worth a look at the statistics. */
const FREQUENT = 20

/** Whether the first page of one plan stays prepared. */
export class Preparation {
  #uses = 0
  #treatsAllAlike = false

  /** Counts one more use of the plan. */
  async stays(
    executor: Executor,
    { selection, options }: Read,
    signal: AbortSignal,
  ): Promise<boolean> {
    const { equated, source, parameters } = selection
    if (!equated || !source.stored || options.after !== undefined) return false
    if (parameters.values.length === 0) return true
    if (isOnePage(selection) && ++this.#uses === FREQUENT) {
      const skewed =
        equated.length === 0 ? [] : await skewedColumns(executor, source.stored, signal)
      this.#treatsAllAlike = skewed !== undefined && !equated.some((name) => skewed.includes(name))
    }
    return this.#treatsAllAlike
  }
}
