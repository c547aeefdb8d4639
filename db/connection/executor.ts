import { decodeCells, messageEnd, type ResultColumn } from '../wire/messages.js'
import { databaseCause, wentSilent } from './database-errors.js'
import type { Cache, FreshCache } from './fresh-cache.js'
import { SET_OUTPUT, setLocal, settingsAgainst, switchOff } from './local-settings.js'
import { cursorSink } from './paced-sink.js'
import type { Lease, Pool } from './pool.js'
import { mayLast, type Purpose } from './quota.js'
import { roundTrip } from './round-trip.js'
import { explainRefusal, type RunAs, takeOn } from './run-as.js'
import { CURRENT_TIMEOUT, LIFT_TIMEOUT, milliseconds, ROLE_TIMEOUT } from './statement-timeout.js'
import type { Destination, RowSink, Statement } from './statement.js'

export interface RunOptions {
  signal?: AbortSignal
  purpose?: Purpose
  /** Planner settings to switch off, such as `enable_sort`. */
  disable?: readonly string[]
  /** Whether all the statements must see one snapshot. */
  consistent?: boolean
  /** Of a consistent run: the first statements of its transaction, before it takes on a role. */
  opening?: readonly Statement[]
}

/** One statement that gives any number of rows. */
export interface StreamedStatement {
  /** They run first, in the same transaction. */
  before: readonly Statement[]
  rows: Statement
  into: Destination
  /** How many rows to ask for at a time, where they must be asked for. */
  fetchSize: number
}

export interface Spare {
  connections: number
  /** How many streams may hold one. */
  cursors: number
  /** How long a round trip takes. */
  latencyMs: number
}

/** A way to run statements and get their rows as DataRow bytes. */
export interface Executor {
  /**
   * Whether each run has a connection of Rowstream's own, which may be cancelled or left waiting
   * for a reader. Otherwise it is the user's, perhaps in a transaction, and the cache lasts for one
   * read only.
   */
  readonly ownsConnection: boolean
  /**
   * Whether rows come as PostgreSQL's own messages while the statement runs. Otherwise they come
   * through another dialect of Kysely, all at once, and every cell of a page is in binary.
   */
  readonly speaksWire: boolean
  readonly retryMs: number
  /** Keys must include `role`, and `zone` if that could change the answer. */
  readonly cache: Cache
  /** For what the server knows of time zones, which is slow to ask and slow to change. */
  readonly zoneCache: FreshCache
  /** '' for the connection's own, and undefined if it is not known. */
  readonly role: string | undefined
  /** Whether statements run with a caller's custom settings, by which a view may hide rows. */
  readonly hasSettings?: boolean
  /**
   * The time zone that the request named, in which every statement runs. Without one they run in the
   * database's, while the URL and the output are in UTC.
   */
  readonly zone: string | undefined
  /** The zone whose clock `timestamp` columns hold, if they are to act as `timestamptz`. */
  readonly timestampZone?: string
  /** What one read may use, if no connection is at work but the `held` of that read. */
  spare?(held: number): Spare | undefined
  run(statements: readonly Statement[], options?: RunOptions): Promise<void>
  /** Runs at its reader's pace. Absent where a driver would hold all the rows in memory. */
  stream?(stream: StreamedStatement, options: RunOptions): Promise<void>
}

/** Whom statements run as. */
export interface Identity {
  role: string
  /** As JSON. */
  claims: string
  /** Equal for all tokens or keys that share one caller's limits. */
  caller?: string
}

export function isRoleName(role: unknown): role is string {
  if (typeof role !== 'string' || role === '' || role.includes('\0')) return false
  // To PostgreSQL, the role "none" is the connection's own.
  return role !== 'none'
}

const SET_ROLE_TIMEOUT = setLocal(
  'statement_timeout',
  `coalesce(${ROLE_TIMEOUT}, ${CURRENT_TIMEOUT})`,
)

/** For a transaction that is no executor's: takes on an identity, with its role's timeout. */
export function takeIdentity(identity: RunAs): { sql: string; values: string[] } {
  const { items, values } = takeOn(identity)
  if (identity.role !== undefined) items.push(SET_ROLE_TIMEOUT)
  return { sql: `select ${items.join(', ')}`, values }
}

/** PostgreSQL keeps 63 characters of the name, so its start gives way. */
function endApplicationName(suffix: string): string {
  const own = "pg_catalog.current_setting('application_name')"
  const start = `pg_catalog.left(${own}, 63 - pg_catalog.length(${suffix}::text))`
  return setLocal('application_name', `${start} || ${suffix}`)
}

const MIN_POOL_TO_SPARE = 4

/**
 * At a stricter level the setup statement would fix the snapshot before any table is locked, and a
 * table that is rewritten meanwhile would look empty. This does nothing at read committed, and at
 * any other level fails, as `beganTooStrict` knows.
 */
const REQUIRE_READ_COMMITTED = setLocal('transaction_isolation', "'read committed'")
const LEVEL_IS_FIXED = '25001'
/** Where a standby refuses a serializable transaction, before its first statement can run. */
const REFUSES_SERIALIZABLE = 'GetSerializableTransactionSnapshot'

function beganTooStrict(error: unknown): boolean {
  const cause = databaseCause(error)
  return cause?.code === LEVEL_IS_FIXED || cause?.routine === REFUSES_SERIALIZABLE
}

interface PoolExecutorOptions {
  identity?: RunAs
  readOnly?: boolean
  zone?: string
  timestampZone?: string
  /** Shown in `pg_stat_activity` while a statement runs. */
  requestId?: string
  /** Takes the place of the pool's, which all callers share. */
  cache?: FreshCache
}

/** How far a run got. */
interface Progress {
  /** Whether the setup statement is known to have run. Until then, no row has been handed on. */
  begun: boolean
}

/** A count before the rows reports its end at once, so that its time is not added to theirs. */
function timedApart(statements: readonly Statement[]): Statement[] {
  return statements.map((statement, index) => ({
    ...statement,
    flush: statement.sink !== undefined && index < statements.length - 1,
  }))
}

/**
 * Borrows a connection for each run. All it sets is local to that run's transaction, which suits
 * PgBouncer.
 */
export class PoolExecutor implements Executor {
  readonly ownsConnection = true
  readonly speaksWire = true
  readonly retryMs: number
  readonly cache: Cache
  readonly zoneCache: FreshCache
  readonly identity: RunAs
  readonly role: string
  readonly hasSettings: boolean
  readonly zone: string | undefined
  readonly timestampZone: string | undefined
  /** The statement that sets a transaction up. */
  readonly setup: { sql: string; values: string[] }
  /** Whose share of the pool it uses. */
  readonly caller: string | undefined

  constructor(
    readonly pool: Pool,
    private readonly options: PoolExecutorOptions = {},
  ) {
    const { identity = {}, readOnly = false, zone, cache = pool.cache } = options
    this.identity = identity
    this.zone = zone
    this.timestampZone = options.timestampZone
    this.zoneCache = pool.zoneCache
    this.retryMs = pool.limits.retryMs
    this.role = identity.role ?? ''
    this.caller = identity.caller
    this.hasSettings = identity.settings !== undefined
    // A setting can choose partitions, or steer an extension's planning.
    this.cache = this.hasSettings ? cache.section(JSON.stringify(identity.settings)) : cache
    let sql = `select ${SET_OUTPUT}`
    if (readOnly) sql += `, ${setLocal('transaction_read_only', "'on'")}`
    const { items, values } = takeOn(identity)
    for (const item of items) sql += `, ${item}`
    if (zone !== undefined) {
      values.push(zone)
      sql += `, ${setLocal('TimeZone', `$${values.length}`)}`
    }
    this.setup = { sql, values }
  }

  inZone(zone: string): PoolExecutor {
    return new PoolExecutor(this.pool, { ...this.options, zone })
  }

  spare(held: number): Spare | undefined {
    const { size, busy } = this.pool.usage
    if (busy > held || size < MIN_POOL_TO_SPARE) return undefined
    const { limits, latencyMs } = this.pool
    const cursors = this.caller === undefined ? limits.cursors : limits.cursorsPerCaller
    return { connections: Math.floor(size / 2), cursors, latencyMs }
  }

  async run(statements: readonly Statement[], options: RunOptions = {}): Promise<void> {
    const progress = { begun: false }
    try {
      await this.#attempt(statements, options, progress)
    } catch (error) {
      if (progress.begun) throw error
      if (beganTooStrict(error)) this.pool.strictByDefault = true
      else if (!wentSilent(error)) throw error
      await this.#attempt(statements, options, progress)
    }
  }

  stream(stream: StreamedStatement, options: RunOptions): Promise<void> {
    return this.run(withBackpressure(stream), options)
  }

  /**
   * The setup statement with the role's own `statement_timeout`, the request's id, and a tag by
   * which the transaction is found behind a pooler.
   */
  setupFor({ watched }: Lease): Statement & { values: string[] } {
    let { sql } = this.setup
    const values = [...this.setup.values]
    const bind = (value: string): string => `$${values.push(value)}`
    const { requestId } = this.options
    let suffix = requestId !== undefined && watched.backend.hasOwnName ? ` ${requestId}` : ''
    if (watched.backend.pid === undefined) {
      suffix += ` ${watched.backend.tag}`
      watched.isTagged = true
    }
    if (suffix !== '') sql += `, ${endApplicationName(bind(suffix))}`
    const timeout = this.role === '' ? '' : this.pool.roleTimeouts.get(this.role)
    if (timeout === '') return { sql, values }
    if (timeout !== undefined) {
      return { sql: `${sql}, ${setLocal('statement_timeout', bind(timeout))}`, values }
    }

    // The look-up rides along, as the first column.
    const items = sql.slice('select '.length)
    return {
      sql: `select ${ROLE_TIMEOUT}, ${items}, ${SET_ROLE_TIMEOUT}`,
      values,
      sink: eachRow(([own]) => this.pool.roleTimeouts.set(this.role, own ?? '')),
    }
  }

  async #attempt(
    statements: readonly Statement[],
    options: RunOptions,
    progress: Progress,
  ): Promise<void> {
    const { signal, purpose = 'quick', consistent, opening = [] } = options
    const timeoutMs = this.pool.limits.statementMs
    const lease = await this.pool.lease(purpose, signal, this.caller)
    try {
      const namesLevel = consistent || this.pool.strictByDefault
      const disable = settingsAgainst(statements, options.disable)
      const setup = this.#fullSetup(lease, { purpose, disable }, namesLevel)
      setup.onComplete = () => {
        progress.begun = true
      }
      const pipeline = [
        ...opening,
        setup,
        ...(mayLast(purpose) ? timedApart(statements) : statements),
      ]
      if (namesLevel) {
        pipeline.unshift({
          sql: `begin isolation level ${consistent ? 'repeatable read' : 'read committed'}`,
        })
        pipeline.push({ sql: 'commit' })
      }
      const started = performance.now()
      await roundTrip(lease, pipeline, { signal, timeoutMs })
      this.pool.noteRoundTrip(performance.now() - started)
    } catch (error) {
      const leftOpen = !lease.mustClose && lease.client.getTransactionStatus() !== 'I'
      if (leftOpen) await roundTrip(lease, [{ sql: 'rollback' }], { timeoutMs }).catch(() => {})
      throw progress.begun ? error : explainRefusal(error, this.options.identity)
    } finally {
      lease.release()
    }
  }

  #fullSetup(
    lease: Lease,
    { purpose = 'quick', disable = [] }: RunOptions,
    namesLevel: boolean,
  ): Statement {
    const setup = this.setupFor(lease)
    let sql = setup.sql + switchOff(disable)
    if (!namesLevel) sql += `, ${REQUIRE_READ_COMMITTED}`
    if (!mayLast(purpose)) return { ...setup, sql, reusable: true }

    // The statements may go at their reader's pace, so the timeout is taken over from the database. It
    // must be known at once.
    const sink: RowSink = {
      take(bytes, at, end, flow) {
        flow.limitWork?.(milliseconds(String(decodeCells(bytes, at).at(-2))))
        return setup.sink?.take(bytes, at, end, flow) ?? messageEnd(bytes, at, end)
      },
    }
    return {
      ...setup,
      sql: `${sql}, ${CURRENT_TIMEOUT}, ${LIFT_TIMEOUT}`,
      reusable: true,
      sink,
      flush: true,
    }
  }
}

/**
 * A stream's statements, for a connection whose socket may be paused while the reader is behind.
 */
export function withBackpressure({ before, rows, into }: StreamedStatement): Statement[] {
  return [...before, { ...rows, sink: cursorSink(into) }]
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

/** A sink for a check, which gives a row only if something is wrong. */
export function failOnRow(error: () => Error): RowSink {
  return eachRow(() => {
    throw error()
  })
}

/** Runs a statement that gives one JSON value, and parses it. */
export async function queryJson<T>(
  executor: Executor,
  statement: Statement,
  options?: RunOptions,
): Promise<T> {
  let json = 'null'
  const sink = eachRow(([cell]) => {
    json = cell ?? 'null'
  })
  await executor.run([{ ...statement, sink }], options)
  return JSON.parse(json) as T
}

/** The columns that a statement would give. It is not run. */
export async function describe(
  executor: Executor,
  statement: Statement,
  signal?: AbortSignal,
): Promise<ResultColumn[]> {
  let described: ResultColumn[] = []
  const onFields = (fields: ResultColumn[]): void => {
    described = fields
  }
  await executor.run([{ ...statement, describeOnly: true, onFields }], { signal })
  return described
}
