// Every borrowed connection has a place, by its purpose and its caller, and gives it back exactly
// once. A connection returns to the pool only if it is outside a transaction and nobody has marked
// it `mustClose`; any other is closed.
import type net from 'node:net'
import { LRUCache } from 'lru-cache'
import type pg from 'pg'
import { hasCode } from '../../core/errors.js'
import { atLeast, nested } from '../../core/options.js'
import { sendCancel } from '../wire/cancel.js'
import { PreparedStatements } from '../wire/prepared.js'
import { type Activity, readActivity } from './activity.js'
import { Admission, type AdmissionLimits, type Place, UNREACHABLE_MS } from './admission.js'
import { type Backend, identifyBackend } from './backend.js'
import { unavailable } from './database-errors.js'
import { FreshCache } from './fresh-cache.js'
import { type ConnectionProvider, OwnProvider } from './providers.js'
import { callersShare, type Purpose } from './quota.js'
import { SilenceWatch, SilentConnection, WatchedConnection } from './silence-watch.js'
import type { CursorClaim } from './statement.js'

/** Time zones change only when the database server's software is updated. */
const ZONES_FRESH_MS = 3_600_000

/** Limits on how streams use a pool. */
export interface PoolLimits {
  /** Streams that may hold a connection at once. Default: half the pool. */
  cursors?: number
  /** Connections that one token subject may use at once. Default: four fifths of the pool. */
  connectionsPerCaller?: number
  /**
   * Streams of one token subject that may hold a connection at once. Default: four fifths of
   * `cursors`.
   */
  cursorsPerCaller?: number
  /**
   * How long a request may wait for a connection. By default it waits its turn, and is refused only
   * if the line stands still for a minute.
   */
  connectionWaitMs?: number
  /** How long a statement may run without sending anything; 0 for no limit. Default: 300,000. */
  statementMs?: number
  /**
   * How long a keyset stream keeps trying after it loses the database; 0 for not at all. Default:
   * 15,000.
   */
  retryMs?: number
}

export const poolLimits = nested<PoolLimits>({
  cursors: atLeast(0),
  connectionsPerCaller: atLeast(1),
  cursorsPerCaller: atLeast(0),
  connectionWaitMs: atLeast(0),
  statementMs: atLeast(0),
  retryMs: atLeast(0),
})

export const DEFAULT_POOL_LIMITS = { statementMs: 300_000, retryMs: 15_000 }

/** One checked-out connection. */
export interface Lease extends CursorClaim {
  readonly client: pg.PoolClient
  readonly prepared: PreparedStatements | undefined
  /** Its socket, as the watch for silent connections sees it. */
  readonly watched: WatchedConnection
  /** The error with which the connection ended, if it has. */
  endedBy(): Error | undefined
  /** Set when the connection must not be used again. */
  mustClose: boolean
  /** Asks PostgreSQL to cancel what the connection is running. */
  cancel(): Promise<void>
  release(): void
}

/** What is known of one open connection. */
interface Connection {
  backend: Backend
  prepared: PreparedStatements | undefined
}

const ACTIVITY_FRESH_MS = 500
const ROLE_TIMEOUT_FRESH_MS = 2000
/** By this much each round trip may raise the latency, as after a move to a more distant server. */
const LATENCY_DRIFT = 1.01
const DEFAULT_SIZE = 10
const MIN_CONNECT_MS = 2000
/** The transaction status of a connection that is in none. */
const IDLE = 'I'

/** A `pg` pool with a limit for each purpose, and waits that can be abandoned. */
export class Pool {
  readonly limits: AdmissionLimits & { statementMs: number; retryMs: number }
  readonly cache = new FreshCache()
  readonly zoneCache = new FreshCache(ZONES_FRESH_MS)
  /** Set once a transaction has been seen to start at a stricter level than read committed. */
  strictByDefault = false
  /** The shortest round trip of late. */
  latencyMs = Infinity
  /** By role: its own `statement_timeout`, or '' if it has none. */
  readonly roleTimeouts = new LRUCache<string, string>({ max: 1000, ttl: ROLE_TIMEOUT_FRESH_MS })
  readonly config: pg.PoolConfig
  /** How long a new connection may take. */
  readonly connectMs: number
  readonly #provider: ConnectionProvider
  readonly #admission: Admission
  readonly #connections = new WeakMap<pg.PoolClient, Connection>()
  readonly #endings = new WeakMap<pg.PoolClient, Error>()
  readonly #watch = new SilenceWatch(
    () => this.activity(),
    () => {
      this.#admission.outage = { cause: new SilentConnection() }
      this.#provider.dropIdle()
    },
  )
  #activity: Promise<Activity> | undefined

  /**
   * Statements stay prepared only if the pool is `unshared`: an application's own SQL might drop
   * them.
   */
  constructor(
    from: pg.PoolConfig | ConnectionProvider,
    limits: PoolLimits = {},
    private readonly unshared = false,
  ) {
    const config = 'connect' in from ? from.config : from
    const size = config.max ?? DEFAULT_SIZE
    const cursors = limits.cursors ?? Math.max(1, Math.floor(size / 2))
    const cursorsPerCaller = limits.cursorsPerCaller ?? callersShare(cursors)
    this.limits = {
      cursors,
      cursorsPerCaller,
      // A caller's cursors must not starve the same caller's other requests.
      connectionsPerCaller:
        limits.connectionsPerCaller ?? Math.max(callersShare(size), cursorsPerCaller + 1),
      connectionWaitMs: limits.connectionWaitMs,
      statementMs: limits.statementMs ?? DEFAULT_POOL_LIMITS.statementMs,
      retryMs: limits.retryMs ?? DEFAULT_POOL_LIMITS.retryMs,
    }
    this.config = config
    this.connectMs = Math.max(limits.connectionWaitMs ?? UNREACHABLE_MS, MIN_CONNECT_MS)
    this.#provider = 'connect' in from ? from : new OwnProvider(config, this.connectMs)
    this.#admission = new Admission(size, this.limits)
  }

  get usage(): { size: number; busy: number; holding: number } {
    const { max, connections, cursors } = this.#admission.all
    const busy = Math.max(connections, this.#provider.demand)
    return { size: max.connections, busy, holding: cursors }
  }

  noteRoundTrip(ms: number): void {
    this.latencyMs = Math.min(ms, this.latencyMs * LATENCY_DRIFT)
  }

  /** A `caller` gets only a share of the pool, and takes turns with the others. */
  async lease(purpose: Purpose, signal?: AbortSignal, caller?: string): Promise<Lease> {
    signal?.throwIfAborted()
    const admission = this.#admission
    const place: Place = { purpose, caller }
    if (!admission.tryTake(purpose, place)) await admission.wait(purpose, place, signal)
    try {
      const client = await this.#connect()
      admission.outage = undefined
      return this.#lend(client, place)
    } catch (error) {
      admission.giveBack(place)
      if (hasCode(error, 'DATABASE_BUSY')) throw error
      admission.outage = { cause: error }
      throw unavailable(error)
    }
  }

  /**
   * A lease on a connection that the application has borrowed itself. Releasing it gives that back.
   */
  async adopt(client: pg.PoolClient): Promise<Lease> {
    await this.#identify(client)
    return this.#lend(client)
  }

  /** What a new connection finds. Those who ask at about the same time share one. */
  activity(): Promise<Activity> {
    this.#activity ??= readActivity(this.config).finally(() => {
      const forget = (): void => {
        this.#activity = undefined
      }
      setTimeout(forget, ACTIVITY_FRESH_MS).unref()
    })
    return this.#activity
  }

  end(): Promise<void> {
    return this.#provider.end()
  }

  #lend(client: pg.PoolClient, place?: Place): Lease {
    const { backend, prepared } = this.#connections.get(client) as Connection
    prepared?.keepUpWith(this.cache.generation)
    const watched = new WatchedConnection(client.connection.stream as net.Socket, backend)
    this.#watch.add(watched)
    const lease: Lease = {
      client,
      prepared,
      watched,
      mustClose: false,
      endedBy: () => this.#endings.get(client),
      cancel: () => sendCancel(client as unknown as pg.Client, this.config.stream),
      tryCursor: () => place?.purpose !== 'statement' || this.#admission.tryTake('cursor', place),
      waitForCursor: () => this.#admission.wait('cursor', place as Place),
      release: () => {
        this.#watch.delete(watched)
        client.release(lease.mustClose || client.getTransactionStatus() !== IDLE)
        if (place) this.#admission.giveBack(place)
      },
    }
    return lease
  }

  async #connect(): Promise<pg.PoolClient> {
    let client = await this.#provider.connect(this.connectMs)
    // `pg` hears of a dropped connection a moment later.
    while (client.connection.stream.destroyed) {
      client.release(true)
      client = await this.#provider.connect(this.connectMs)
    }
    if (this.#connections.has(client)) return client
    try {
      await this.#identify(client)
      return client
    } catch (error) {
      client.release(true)
      throw error
    }
  }

  /** Finds out what is behind a connection, the first time that it is seen. */
  async #identify(client: pg.PoolClient): Promise<void> {
    if (this.#connections.has(client)) return
    client.on('error', (error) => {
      if (!this.#endings.has(client)) this.#endings.set(client, error)
    })
    // A pooler answers only once it has a backend to spare, so this wait is one for a connection
    // too.
    const waitMs = this.config.connectionTimeoutMillis ?? this.connectMs
    const timer = waitMs ? setTimeout(() => client.connection.stream.destroy(), waitMs) : undefined
    try {
      const backend = await identifyBackend(client)
      if (backend.sqlAscii) {
        const { honourClientEncoding } = await import('./client-encoding.js')
        await honourClientEncoding(client as unknown as pg.Client)
      }
      const keepsStatements = this.unshared && backend.pid !== undefined
      this.#connections.set(client, {
        backend,
        prepared: keepsStatements ? new PreparedStatements() : undefined,
      })
    } finally {
      clearTimeout(timer)
    }
  }
}
