import { Kysely, type KyselyConfig, type PostgresCursorConstructor, PostgresDialect } from 'kysely'
import type pg from 'pg'
import { CursorRequest, LazyClient } from './lazy-client.js'
import { PoolLink } from '../connection/link.js'
import { Pool, type PoolLimits } from '../connection/pool.js'

/** The options of a `pg` pool, Kysely's `plugins` and `log`, and limits on streams. */
export interface CreateDbOptions
  extends Omit<pg.PoolConfig, 'log'>, Pick<KyselyConfig, 'plugins' | 'log'> {
  limits?: PoolLimits
}

/** An ordinary Kysely instance whose `keyset()` queries take the fast path and can be cancelled. */
export function createDb<Database>({
  plugins,
  log,
  limits,
  ...config
}: CreateDbOptions = {}): Kysely<Database> {
  const pool = new Pool(config, limits)
  return new Kysely({ dialect: dialect(new PoolLink(pool), false, () => pool.end()), plugins, log })
}

/**
 * A Kysely instance whose every statement runs under the link's role and settings. It owns no
 * connection.
 */
export function confinedDb<Database>(link: PoolLink): Kysely<Database> {
  return new Kysely({ dialect: dialect(link, true, async () => {}) })
}

function dialect(link: PoolLink, confined: boolean, end: () => Promise<void>): PostgresDialect {
  return new PostgresDialect({
    pool: { connect: async () => new LazyClient(link, confined), end },
    cursor: CursorRequest as unknown as PostgresCursorConstructor,
  })
}
