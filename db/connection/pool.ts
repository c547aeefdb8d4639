// Every borrowed connection passes the semaphores of its purpose and its caller, and gives each
// place back exactly once. A connection returns to the pool only if it is outside a transaction and
// nobody has marked it `mustClose`; any other is closed.
import type net from 'node:net'
import { LRUCache } from 'lru-cache'
import type pg from 'pg'
import { hasCode, RowstreamError } from '../../core/errors.js'
import { atLeast, nested } from '../../core/options.js'
import { Semaphore } from '../../core/waiting/semaphore.js'
import { sendCancel } from '../wire/cancel.js'
import { PreparedStatements } from '../wire/prepared.js'
import { type Activity, readActivity } from './activity.js'
import { type Backend, identifyBackend } from './backend.js'
import { unavailable } from './database-errors.js'
import { FreshCache } from './fresh-cache.js'
import { type ConnectionProvider, OwnProvider } from './providers.js'
import { SilenceWatch, WatchedConnection } from './silence-watch.js'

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
  /** How long a request may wait for a connection. Default: 5,000. */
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

export const DEFAULT_POOL_LIMITS = { connectionWaitMs: 5000, statementMs: 300_000, retryMs: 15_000 }

/**
 * Why a connection is wanted. `hold` keeps it at a reader's or writer's pace, and `page` continues
 * a stream. Each is capped below the pool's size, so that neither keeps a new request (`quick`)
 * waiting for long.
 */
export type Purpose = 'quick' | 'page' | 'hold'

/** One checked-out connection. */
export interface Lease {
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

/** A limit that a lease must pass. */
interface Limit {
  semaphore: Pick<Semaphore, 'acquire' | 'release'>
  waitMs: number
  refusal(): RowstreamError
}

/** Holders leave at their readers' pace, so a long wait for one is rarely rewarded. */
const MAX_CURSOR_WAIT_MS = 500
const ACTIVITY_FRESH_MS = 500
const ROLE_TIMEOUT_FRESH_MS = 2000
/** By this much each round trip may raise the latency, as after a move to a more distant server. */
const LATENCY_DRIFT = 1.01
const DEFAULT_SIZE = 10
const MIN_CONNECT_MS = 2000
/** The transaction status of a connection that is in none. */
const IDLE = 'I'
const CURSOR_HINT =
  'Try again shortly. A read ordered by an indexed key, ' +
  'without Prefer: snapshot, needs no such place.'

/** How many of some places one token subject may take by default. */
export const callersShare = (places: number): number => Math.max(1, Math.floor(places * 0.8))

/** A semaphore for each caller, kept only while that caller holds or awaits a place. */
class CallerSemaphores {
  readonly #semaphores = new Map<string, Semaphore>()

  constructor(readonly size: number) {}

  /** The caller's semaphore. */
  of(caller: string): Pick<Semaphore, 'acquire' | 'release'> {
    return {
      acquire: (waitMs, signal) => {
        signal?.throwIfAborted()
        const semaphore = this.#semaphores.get(caller) ?? new Semaphore(this.size)
        this.#semaphores.set(caller, semaphore)
        return semaphore.acquire(waitMs, signal)
      },
      release: () => {
        const semaphore = this.#semaphores.get(caller)
        semaphore?.release()
        if (semaphore?.held === 0) this.#semaphores.delete(caller)
      },
    }
  }
}

/** A `pg` pool with a limit for each purpose, and waits that can be abandoned. */
export class Pool {
  readonly limits: Required<PoolLimits>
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
  readonly #all: Semaphore
  readonly #pages: Semaphore
  readonly #cursors: Semaphore
  readonly #callersConnections: CallerSemaphores
  readonly #callersCursors: CallerSemaphores
  readonly #connections = new WeakMap<pg.PoolClient, Connection>()
  readonly #endings = new WeakMap<pg.PoolClient, Error>()
  readonly #watch = new SilenceWatch(
    () => this.activity(),
    () => this.#provider.dropIdle(),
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
      connectionWaitMs: limits.connectionWaitMs ?? DEFAULT_POOL_LIMITS.connectionWaitMs,
      statementMs: limits.statementMs ?? DEFAULT_POOL_LIMITS.statementMs,
      retryMs: limits.retryMs ?? DEFAULT_POOL_LIMITS.retryMs,
    }
    this.config = config
    this.connectMs = Math.max(this.limits.connectionWaitMs, MIN_CONNECT_MS)
    this.#provider = 'connect' in from ? from : new OwnProvider(config, this.connectMs)
    this.#all = new Semaphore(size)
    this.#pages = new Semaphore(Math.max(1, size - 1))
    this.#cursors = new Semaphore(cursors)
    this.#callersConnections = new CallerSemaphores(this.limits.connectionsPerCaller)
    this.#callersCursors = new CallerSemaphores(cursorsPerCaller)
  }

  get usage(): { size: number; busy: number; holding: number } {
    const busy = Math.max(this.#all.held, this.#provider.demand)
    return { size: this.#all.size, busy, holding: this.#cursors.held }
  }

  noteRoundTrip(ms: number): void {
    this.latencyMs = Math.min(ms, this.latencyMs * LATENCY_DRIFT)
  }

  /** A `caller` gets only a share of the pool. */
  async lease(purpose: Purpose, signal?: AbortSignal, caller?: string): Promise<Lease> {
    const passed: Limit[] = []
    const leave = (): void => {
      for (const { semaphore } of passed) semaphore.release()
    }
    try {
      for (const limit of this.#limitsFor(purpose, caller)) {
        const entered = await limit.semaphore.acquire(limit.waitMs, signal)
        if (!entered) throw limit.refusal()
        passed.unshift(limit)
      }
      const client = await this.#connect().catch((error: unknown) => {
        throw hasCode(error, 'DATABASE_BUSY') ? error : unavailable(error)
      })
      return this.#lend(client, leave)
    } catch (error) {
      leave()
      throw error
    }
  }

  /**
   * A lease on a connection that the application has borrowed itself. Releasing it gives that back.
   */
  async adopt(client: pg.PoolClient): Promise<Lease> {
    await this.#identify(client)
    return this.#lend(client, () => {})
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

  /**
   * A caller's own limits come first, so that it takes nobody's place while it waits for its own.
   */
  #limitsFor(purpose: Purpose, caller: string | undefined): Limit[] {
    const {
      connectionWaitMs: waitMs,
      cursors,
      cursorsPerCaller,
      connectionsPerCaller,
    } = this.limits
    const forCursor = (semaphore: Limit['semaphore'], places: string): Limit => ({
      semaphore,
      waitMs: Math.min(waitMs, MAX_CURSOR_WAIT_MS),
      refusal: () =>
        new RowstreamError(
          'TOO_MANY_CURSORS',
          `${places} for streams that hold a connection are taken.`,
          { hint: CURSOR_HINT },
        ),
    })
    const forConnection = (
      semaphore: Limit['semaphore'],
      none = 'No database connection',
    ): Limit => ({
      semaphore,
      waitMs,
      refusal: () => new RowstreamError('DATABASE_BUSY', `${none} came free within ${waitMs} ms.`),
    })
    const limits: Limit[] = []
    if (caller !== undefined) {
      if (purpose === 'hold') {
        const places = `All of this caller's ${cursorsPerCaller} places`
        limits.push(forCursor(this.#callersCursors.of(caller), places))
      }
      const none = `None of this caller's ${connectionsPerCaller} database connections`
      limits.push(forConnection(this.#callersConnections.of(caller), none))
    }
    if (purpose === 'hold') limits.push(forCursor(this.#cursors, `All ${cursors} places`))
    if (purpose === 'page') limits.push(forConnection(this.#pages))
    limits.push(forConnection(this.#all))
    return limits
  }

  #lend(client: pg.PoolClient, leave: () => void): Lease {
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
      release: () => {
        this.#watch.delete(watched)
        client.release(lease.mustClose || client.getTransactionStatus() !== IDLE)
        leave()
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
