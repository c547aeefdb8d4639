import type pg from 'pg'
import { hasCode } from './errors.js'
import { Pool, type PoolLimits } from './pool.js'

/** How long a replica that could not be reached is passed over. */
const REST_MS = 5000

/** A primary and its read replicas, each with a pool of its own. */
export class Databases {
  readonly primary: Pool
  readonly replicas: readonly Pool[]
  readonly #restsUntil = new Map<Pool, number>()
  #turn = 0

  constructor(primary: pg.PoolConfig, replicas: readonly pg.PoolConfig[], limits: PoolLimits) {
    this.primary = new Pool(primary, limits, true)
    this.replicas = replicas.map((config) => new Pool(config, limits, true))
  }

  /** Calls `use` with the replica whose turn it is. If that cannot be reached: with the next, and last with the primary. */
  async read<T>(use: (pool: Pool) => Promise<T>): Promise<T> {
    const first = this.#turn++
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
