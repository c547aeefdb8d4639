import { RowstreamError } from '../../core/errors.js'
import type { WatchTerms } from '../../core/rows/row-source.js'
import { PoolExecutor } from '../connection/executor.js'
import { DEFAULT_POOL_LIMITS } from '../connection/pool.js'
import { watchTermsOf } from '../read/watch-terms.js'
import { describePlugins } from './plugin-effect.js'
import type { QueryChannel } from './query-channel.js'
import { toWireValue } from './wire-value.js'

/** Of another dialect's pool nothing is known, so it is taken for one of `pg`'s default size. */
const FOREIGN: WatchTerms = {
  audience: undefined,
  pool: {},
  poolSize: 10,
  retryMs: DEFAULT_POOL_LIMITS.retryMs,
}

/**
 * Callers share a watch only where nothing of the application's could tell them apart unseen: its
 * SQL, values, role and claims are all there is to the query.
 */
export async function kyselyWatchTerms(
  channel: QueryChannel,
  options: readonly unknown[],
): Promise<WatchTerms> {
  if (!channel.isOwn) return FOREIGN
  const { reached, identity } = await channel.intercept()
  const { client, ended } = reached as NonNullable<typeof reached>
  if (ended || !client.released) {
    throw new RowstreamError(
      'NOT_SUPPORTED',
      'This route reads on a connection of its own, so it cannot be watched.',
    )
  }
  const executor = new PoolExecutor(client.pool, { identity })
  const plugins = await describePlugins(channel)
  if (plugins === undefined || client.isSetUpPerCaller) return watchTermsOf(executor, undefined)
  const { sql, parameters } = channel.query.compile()
  return watchTermsOf(executor, [sql, parameters.map(toWireValue), plugins, options])
}
