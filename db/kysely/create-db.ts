import { Kysely, type KyselyConfig, type PostgresCursorConstructor } from 'kysely'
import type pg from 'pg'
import { checkOptions } from '../../core/options.js'
import { Pool, type PoolLimits, poolLimits } from '../connection/pool.js'
import { exactParsers } from '../wire/exact-types.js'
import { CursorRequest, ExactClient } from './exact-client.js'
import { InterceptingDialect } from './interception.js'

/** As `Partial`, but a property may also be given as `undefined`. */
type Optional<T> = { [Name in keyof T]?: T[Name] | undefined }

/**
 * The options of {@link createDb}: those of a `pg` pool, Kysely's `plugins` and `log`, and limits
 * on streams.
 *
 * @example
 * ```ts
 * const options: CreateDbOptions = {
 *   connectionString: process.env.DATABASE_URL,
 *   max: 20,
 *   plugins: [new CamelCasePlugin()],
 *   limits: { statementMs: 60_000 },
 * }
 * ```
 */
export interface CreateDbOptions
  extends Optional<Omit<pg.PoolConfig, 'log'>>, Optional<Pick<KyselyConfig, 'plugins' | 'log'>> {
  limits?: Optional<PoolLimits> | undefined
}

/**
 * Creates an ordinary Kysely instance whose `keyset()` and `expose()` queries take the fast path
 * and can be cancelled. `destroy()` closes its pool.
 *
 * @example
 * ```ts
 * const db = createDb<{ orders: { id: string; total: string } }>({
 *   connectionString: process.env.DATABASE_URL,
 * })
 * app.addHook('onClose', () => db.destroy())
 * ```
 */
export function createDb<Database>(options: CreateDbOptions = {}): Kysely<Database> {
  const { limits } = checkOptions(options, { limits: poolLimits }, 'createDb()')
  const { plugins, log, types, ...config } = options
  delete config.limits
  const pool = new Pool(config, limits)
  const parserFor = exactParsers(types)
  const dialect = new InterceptingDialect({
    pool: { connect: async () => new ExactClient(pool, parserFor), end: () => pool.end() },
    cursor: CursorRequest as unknown as PostgresCursorConstructor,
  })
  return new Kysely({ dialect, plugins, log })
}
