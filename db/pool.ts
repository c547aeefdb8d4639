import pg from 'pg'
import { unavailable } from './database-errors.js'
import { RowstreamError } from './errors.js'
import { FreshCache } from './fresh-cache.js'
import { Gate } from './gate.js'
import { PreparedStatements } from './wire/prepared.js'
import { createSocket } from './wire/socket.js'

/** Limits on how streams use a pool. */
export interface PoolLimits {
  /** Streams that may hold a connection at once. Default: half the pool. */
  cursors?: number
  /** How long a request may wait for a connection. Default: 5,000. */
  connectionWaitMs?: number
  /** How long a statement may run without sending anything; 0 for no limit. Default: 300,000. */
  statementMs?: number
  /** How long a keyset stream keeps trying after it loses the database; 0 for not at all. Default: 15,000. */
  retryMs?: number
}

export const DEFAULT_POOL_LIMITS = { connectionWaitMs: 5000, statementMs: 300_000, retryMs: 15_000 }

/**
 * Why a connection is wanted. `hold` keeps it at a reader's or writer's pace, and `page` continues a stream. Each is
 * capped below the pool's size, so that neither keeps a new request (`quick`) waiting for long.
 */
export type Lane = 'quick' | 'page' | 'hold'

/** One checked-out connection. */
export interface Lease {
  readonly client: pg.PoolClient
  readonly prepared: PreparedStatements | undefined
  /** Set when the connection must not be used again. */
  spoiled: boolean
  release(): void
}

/** A `pg` pool with lanes, and waits that can be abandoned. */
export class Pool {
  readonly limits: Required<PoolLimits>
  readonly cache = new FreshCache()
  /** Set once a transaction has been seen to start at a stricter level than read committed. */
  strictByDefault = false
  readonly #pool: pg.Pool
  readonly #all: Gate
  readonly #lanes: Record<Lane, Gate | undefined>
  readonly #prepared = new WeakMap<pg.PoolClient, PreparedStatements | undefined>()

  /** Statements stay prepared only if the pool is `unshared`: an application's own SQL might drop them. */
  constructor(readonly config: pg.PoolConfig, limits: PoolLimits = {}, private readonly unshared = false) {
    const size = config.max ?? 10
    this.limits = {
      cursors: limits.cursors ?? Math.max(1, Math.floor(size / 2)),
      connectionWaitMs: limits.connectionWaitMs ?? DEFAULT_POOL_LIMITS.connectionWaitMs,
      statementMs: limits.statementMs ?? DEFAULT_POOL_LIMITS.statementMs,
      retryMs: limits.retryMs ?? DEFAULT_POOL_LIMITS.retryMs,
    }
    this.#pool = new pg.Pool({
      fallback_application_name: 'rowstream',
      keepAlive: true,
      connectionTimeoutMillis: Math.max(this.limits.connectionWaitMs, 2000),
      stream: createSocket,
      ...config,
    })
    // The pool drops an idle connection that fails, and a busy one fails its statement: neither needs more.
    this.#pool.on('error', () => {})
    this.#pool.on('connect', (client) => client.on('error', () => {}))
    this.#all = new Gate(size)
    this.#lanes = { quick: undefined, page: new Gate(Math.max(1, size - 1)), hold: new Gate(this.limits.cursors) }
  }

  get usage(): { size: number; busy: number; holding: number } {
    return { size: this.#all.size, busy: this.#all.held, holding: this.#lanes.hold?.held ?? 0 }
  }

  async lease(lane: Lane, signal?: AbortSignal): Promise<Lease> {
    const { connectionWaitMs } = this.limits
    const gate = this.#lanes[lane]
    // Holders leave at their readers' pace, so a long wait for one is rarely rewarded.
    const laneWaitMs = lane === 'hold' ? Math.min(connectionWaitMs, 500) : connectionWaitMs
    if (gate && !(await gate.enter(laneWaitMs, signal))) throw this.#refusal(lane)
    let entered = false
    const leave = (): void => {
      if (entered) this.#all.leave()
      gate?.leave()
    }
    try {
      entered = await this.#all.enter(connectionWaitMs, signal)
      if (!entered) throw this.#refusal('quick')
      const client = await this.#connect().catch((error: unknown) => Promise.reject(unavailable(error)))
      const prepared = this.#prepared.get(client)
      prepared?.keepUpWith(this.cache.generation)
      const lease: Lease = {
        client,
        prepared,
        spoiled: false,
        release() {
          client.release(lease.spoiled || client.getTransactionStatus() !== 'I')
          leave()
        },
      }
      return lease
    } catch (error) {
      leave()
      throw error
    }
  }

  end(): Promise<void> {
    return this.#pool.end()
  }

  async #connect(): Promise<pg.PoolClient> {
    const client = await this.#pool.connect()
    if (!this.unshared || this.#prepared.has(client)) return client
    // A pooler answers only once it has a backend to spare, so this wait is one for a connection too.
    const timer = setTimeout(() => client.connection.stream.destroy(), this.#pool.options.connectionTimeoutMillis)
    try {
      this.#prepared.set(client, await PreparedStatements.of(client))
      return client
    } catch (error) {
      client.release(true)
      throw error
    } finally {
      clearTimeout(timer)
    }
  }

  #refusal(lane: Lane): RowstreamError {
    if (lane !== 'hold') {
      return new RowstreamError('DATABASE_BUSY', `No database connection came free within ${this.limits.connectionWaitMs} ms.`)
    }
    return new RowstreamError('TOO_MANY_CURSORS', `All ${this.limits.cursors} places for streams that hold a connection are taken.`, {
      hint: 'Try again shortly. A read ordered by an indexed key, without Prefer: snapshot, needs no such place.',
    })
  }
}
