import { exchange } from '../connection/exchange.js'
import type { Executor, RunOptions } from '../connection/executor.js'
import { FreshCache } from '../connection/fresh-cache.js'
import {
  OUTPUT_SETTINGS,
  SET_OUTPUT,
  setLocal,
  settingsAgainst,
  switchOff,
} from '../connection/local-settings.js'
import type { Statement } from '../connection/statement.js'
import type { LazyClient } from './lazy-client.js'

/** Runs on the user's own connection, and leaves its settings as they were. */
export class PinnedExecutor implements Executor {
  readonly ownsConnection = false
  readonly speaksWire = true
  readonly retryMs = 0
  /** Its own: a transaction may see tables that nobody else does. */
  readonly cache = new FreshCache()
  readonly role = ''
  readonly zoneCache: FreshCache

  constructor(
    private readonly client: LazyClient,
    readonly zone: string | undefined = undefined,
  ) {
    this.zoneCache = client.pool.zoneCache
  }

  inZone(zone: string): PinnedExecutor {
    return new PinnedExecutor(this.client, zone)
  }

  run(statements: readonly Statement[], options: RunOptions = {}): Promise<void> {
    const { signal } = options
    const disable = settingsAgainst(statements, options.disable)
    const { zone } = this
    const names = [...OUTPUT_SETTINGS.map(([name]) => name), ...disable]
    let settings = SET_OUTPUT + switchOff(disable)
    if (zone !== undefined) {
      names.push('TimeZone')
      settings += `, ${setLocal('TimeZone', '$1')}`
    }
    const copy = (to: (name: string) => string, from: (name: string) => string): string =>
      names.map((name) => setLocal(to(name), `current_setting('${from(name)}')`)).join(', ')
    const saved = (name: string): string => `rowstream.${name}`
    const change = {
      sql: `select ${copy(saved, String)}, ${settings}`,
      values: zone === undefined ? [] : [zone],
    }
    const restore = { sql: `select ${copy(String, saved)}` }
    return this.client.withLease((lease) => {
      // Outside a transaction the settings end with the exchange. They must last until then, which
      // is when a cursor's query is run.
      const inTransaction = lease.client.getTransactionStatus() !== 'I'
      const pipeline = inTransaction ? [change, ...statements, restore] : [change, ...statements]
      return exchange(lease, pipeline, { signal, timeoutMs: this.client.pool.limits.statementMs })
    })
  }
}
