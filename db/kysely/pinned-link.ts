import { FreshCache } from '../connection/fresh-cache.js'
import type { Link, RunOptions } from '../connection/link.js'
import { OUTPUT_SETTINGS, SET_OUTPUT, setLocal, switchOff } from '../connection/local-settings.js'
import { exchange, type Statement } from '../wire/exchange.js'
import type { LazyClient } from './lazy-client.js'

/** Runs on the user's own connection, and leaves its settings as they were. */
export class PinnedLink implements Link {
  readonly ownsConnection = false
  readonly speaksWire = true
  readonly retryMs = 0
  /** Its own: a transaction may see tables that nobody else does. */
  readonly cache = new FreshCache()
  readonly role = ''
  readonly zone: string | undefined

  constructor(private readonly client: LazyClient) {}

  run(statements: readonly Statement[], { signal, disable = [] }: RunOptions = {}): Promise<void> {
    const names = [...OUTPUT_SETTINGS.map(([name]) => name), ...disable]
    const copy = (to: (name: string) => string, from: (name: string) => string): string =>
      names.map((name) => setLocal(to(name), `current_setting('${from(name)}')`)).join(', ')
    const saved = (name: string): string => `rowstream.${name}`
    const pipeline = [
      { sql: `select ${copy(saved, String)}, ${SET_OUTPUT}${switchOff(disable)}` },
      ...statements,
      { sql: `select ${copy(String, saved)}` },
    ]
    return this.client.withLease((lease) =>
      exchange(lease, pipeline, { signal, timeoutMs: this.client.pool.limits.statementMs }),
    )
  }
}
