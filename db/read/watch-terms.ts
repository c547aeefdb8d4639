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
  const { pool, retryMs, setup } = executor
  if (!poolIds.has(pool)) poolIds.set(pool, pools++)
  // The setup statement has the role, the claims and the settings, any of which a policy may read.
  const audience = facts && JSON.stringify([poolIds.get(pool), setup, facts])
  return { audience, pool, poolSize: pool.usage.size, retryMs }
}
