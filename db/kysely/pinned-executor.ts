import { randomUUID } from 'node:crypto'
import type { Executor, RunOptions, StreamedStatement } from '../connection/executor.js'
import { FreshCache } from '../connection/fresh-cache.js'
import {
  OUTPUT_SETTINGS,
  SET_OUTPUT,
  setLocal,
  settingsAgainst,
  switchOff,
} from '../connection/local-settings.js'
import { MAX_QUEUED_BYTES } from '../connection/paced-sink.js'
import { roundTrip } from '../connection/round-trip.js'
import type { RowSink, Statement } from '../connection/statement.js'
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
      // Outside a transaction the settings end with the round trip. They must last until then,
      // which is when a cursor's query is run.
      const inTransaction = lease.client.getTransactionStatus() !== 'I'
      const pipeline = inTransaction ? [change, ...statements, restore] : [change, ...statements]
      const timeoutMs = this.client.pool.limits.statementMs
      return roundTrip(lease, pipeline, { signal, timeoutMs, ignoresCuts: true })
    })
  }

  /** An SQL cursor leaves the connection free for the user's own queries between fetches. */
  async stream(
    { before, rows, into, fetchSize }: StreamedStatement,
    { signal }: RunOptions,
  ): Promise<void> {
    const name = `"rowstream ${randomUUID()}"`
    const { binary, onFields, ...query } = rows
    const declare = { ...query, sql: `declare ${name} no scroll cursor with hold for ${query.sql}` }
    const sink: RowSink = { take: (bytes, at, end) => into.append(bytes, at, end) }
    const fetch = { sql: `fetch ${fetchSize} from ${name}`, binary, onFields, sink }
    await this.run([...before, declare], { signal })
    try {
      while (!into.closed) {
        const rowsBefore = into.rows
        await this.run([fetch], { signal })
        if (into.rows - rowsBefore < fetchSize) return
        await into.room(MAX_QUEUED_BYTES)
      }
    } finally {
      // This fails only in a failed transaction or on a lost connection, and either takes the
      // cursor with it.
      await this.run([{ sql: `close ${name}` }]).catch(() => {})
    }
  }
}
