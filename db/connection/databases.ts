import type pg from 'pg'
import { hasCode } from '../../core/errors.js'
import { Pool, type PoolLimits } from './pool.js'

/** How long a replica that could not be reached is skipped. */
const REST_MS = 5000
/**
 * A new backend must map each page that it reads, which slows an export by a third or more, so idle
 * ones are kept. Some load balancers drop a connection after four minutes of silence.
 */
const IDLE_MS = 180_000

/** A primary and its read replicas, each with a pool of its own. */
export class Databases {
  readonly primary: Pool
  readonly replicas: readonly Pool[]
  readonly #restsUntil = new Map<Pool, number>()
  #turn = 0

  constructor(primary: pg.PoolConfig, replicas: readonly pg.PoolConfig[], limits: PoolLimits) {
    const poolFor = (config: pg.PoolConfig): Pool =>
      new Pool({ idleTimeoutMillis: IDLE_MS, ...config }, limits, true)
    this.primary = poolFor(primary)
    this.replicas = replicas.map(poolFor)
  }

  /** That of the next read. A look-up before it names this, or the reads would skip replicas. */
  get turn(): number {
    return this.#turn
  }

  /**
   * Calls `use` with the replica whose turn it is. If that cannot be reached: with the next, and
   * last with the primary.
   */
  async read<T>(use: (pool: Pool) => Promise<T>, { turn }: { turn?: number } = {}): Promise<T> {
    const first = turn ?? this.#turn++
    for (let step = 0; step < this.replicas.length; step++) {
      const replica = this.replicas[(first + step) % this.replicas.length]
      if (performance.now() < (this.#restsUntil.get(replica) ?? 0)) continue
      try {
        return await use(replica)
      } catch (error) {
        if (!hasCode(error, 'DATABASE_UNAVAILABLE')) throw error
        this.#restsUntil.set(replica, performance.now() + REST_MS)
      }
    }
    return use(this.primary)
  }

  async end(): Promise<void> {
    await Promise.all([this.primary, ...this.replicas].map((pool) => pool.end()))
  }
}
