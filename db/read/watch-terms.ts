import type { WatchTerms } from '../../core/rows/row-source.js'
import type { PoolExecutor } from '../connection/executor.js'

const poolIds = new WeakMap<object, number>()
let pools = 0

/**
 * `facts` are all else that decides which rows the executor's caller gets. Without them, the caller
 * shares with nobody.
 */
export function watchTermsOf(
  executor: PoolExecutor,
  facts: readonly unknown[] | undefined,
): WatchTerms {
  const { pool, retryMs, identity } = executor
  if (!poolIds.has(pool)) poolIds.set(pool, pools++)
  // A policy may read any of these. `caller` only counts towards limits.
  const { role, claims, settings } = identity
  const sorted = settings && Object.entries(settings).sort(([a], [b]) => (a < b ? -1 : 1))
  const audience = facts && JSON.stringify([poolIds.get(pool), role, claims, sorted, facts])
  return { audience, pool, poolSize: pool.usage.size, retryMs }
}
