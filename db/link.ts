import { databaseCause } from './database-errors.js'
import { RowstreamError } from './errors.js'
import type { FreshCache } from './fresh-cache.js'
import { SET_OUTPUT, setLocal, switchOff } from './local-settings.js'
import type { Lane, Lease, Pool } from './pool.js'
import { exchange, type RowSink, type Statement } from './wire/exchange.js'
import { decodeCells, type Field, messageEnd } from './wire/messages.js'

export interface RunOptions {
  signal?: AbortSignal
  lane?: Lane
  /** Planner settings to switch off, such as `enable_sort`. */
  disable?: readonly string[]
  /** Whether all the statements must see one snapshot. */
  consistent?: boolean
}

/** A way to run statements and get their rows as DataRow bytes. */
export interface Link {
  /**
   * `pinned` is the user's own connection, inside a transaction or `db.connection()`. `foreign` goes through another
   * Kysely dialect, so it can only describe statements and run those whose columns are all text.
   */
  readonly kind: 'pool' | 'pinned' | 'foreign'
  readonly retryMs: number
  /** Keys must include `role`. */
  readonly cache: FreshCache
  readonly role: string
  /** Whether it has connections to spare, and none at work but the `held` of the caller. */
  hasSpare?(held: number): boolean
  run(statements: readonly Statement[], options?: RunOptions): Promise<void>
}

/** Whom statements run as. */
export interface Identity {
  role: string
  /** A token's claims, as JSON. */
  claims: string
}

const MIN_POOL_TO_SPARE = 4

/**
 * At a stricter level the prelude would fix the snapshot before any table is locked, and a table that is rewritten meanwhile
 * would look empty. This does nothing at read committed, and at any other level fails with `LEVEL_IS_FIXED`.
 */
const REQUIRE_READ_COMMITTED = setLocal('transaction_isolation', "'read committed'")
const LEVEL_IS_FIXED = '25001'

/** Borrows a connection for each run. All it sets is local to that run's transaction, which suits PgBouncer. */
export class PoolLink implements Link {
  readonly kind = 'pool'
  readonly retryMs: number
  readonly cache: FreshCache
  readonly role: string
  /** The statement that sets a transaction up. */
  readonly prelude: { sql: string; values: string[] }

  constructor(readonly pool: Pool, { identity, readOnly = false }: { identity?: Identity; readOnly?: boolean } = {}) {
    this.retryMs = pool.limits.retryMs
    this.cache = pool.cache
    this.role = identity?.role ?? ''
    let sql = `select ${SET_OUTPUT}`
    if (readOnly) sql += `, ${setLocal('transaction_read_only', "'on'")}`
    if (identity) sql += `, ${setLocal('role', '$1')}, ${setLocal('request.jwt.claims', '$2')}`
    this.prelude = { sql, values: identity ? [identity.role, identity.claims] : [] }
  }

  hasSpare(held: number): boolean {
    const { size, busy } = this.pool.usage
    return busy <= held && size >= MIN_POOL_TO_SPARE
  }

  async run(statements: readonly Statement[], options: RunOptions = {}): Promise<void> {
    const lease = await this.pool.lease(options.lane ?? 'quick', options.signal)
    try {
      await this.#runOn(lease, statements, options)
    } finally {
      lease.release()
    }
  }

  async #runOn(lease: Lease, statements: readonly Statement[], options: RunOptions): Promise<void> {
    const { signal, disable = [], consistent } = options
    const timeoutMs = this.pool.limits.statementMs
    const namesLevel = consistent || this.pool.strictByDefault
    let sql = this.prelude.sql + switchOff(disable)
    if (!namesLevel) sql += `, ${REQUIRE_READ_COMMITTED}`
    let begun = false
    const pipeline: Statement[] = [{ sql, values: this.prelude.values, reusable: true, onComplete: () => (begun = true) }, ...statements]
    if (namesLevel) {
      pipeline.unshift({ sql: `begin isolation level ${consistent ? 'repeatable read' : 'read committed'}` })
      pipeline.push({ sql: 'commit' })
    }
    try {
      await exchange(lease, pipeline, { signal, timeoutMs })
    } catch (error) {
      const leftOpen = !lease.spoiled && lease.client.getTransactionStatus() !== 'I'
      if (leftOpen) await exchange(lease, [{ sql: 'rollback' }], { timeoutMs }).catch(() => {})
      if (begun) throw error
      if (namesLevel || databaseCause(error)?.code !== LEVEL_IS_FIXED) throw this.explainPreludeError(error)
      this.pool.strictByDefault = true
      await this.#runOn(lease, statements, options)
    }
  }

  /** A role that does not exist is refused like one that is not granted. */
  explainPreludeError(error: unknown): unknown {
    const cause = databaseCause(error)
    if (!cause || !['22023', '42501', '42704'].includes(cause.code ?? '')) return error
    return new RowstreamError('FORBIDDEN', `The database refused the role ${JSON.stringify(this.role)}.`, { cause })
  }
}

export type TextRow = (string | null)[]

/** A sink for small results. */
export function eachRow(onRow: (row: TextRow) => void): RowSink {
  return {
    take(bytes, at, end) {
      onRow(decodeCells(bytes, at).map((cell) => cell && cell.toString()))
      return messageEnd(bytes, at, end)
    },
  }
}

/** Runs a statement that gives one JSON value, and parses it. */
export async function queryJson<T>(link: Link, statement: Statement, options?: RunOptions): Promise<T> {
  let json = 'null'
  await link.run([{ ...statement, sink: eachRow(([cell]) => (json = cell ?? 'null')) }], options)
  return JSON.parse(json) as T
}

/** The columns that a statement would give. It is not run. */
export async function describe(link: Link, statement: Statement, signal?: AbortSignal): Promise<Field[]> {
  let described: Field[] = []
  await link.run([{ ...statement, describeOnly: true, onFields: (fields) => (described = fields) }], { signal })
  return described
}
