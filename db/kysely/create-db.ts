import { Kysely, type KyselyConfig, type PostgresCursorConstructor } from 'kysely'
import type pg from 'pg'
import type { PoolLink } from '../connection/link.js'
import { asRole } from './as-role.js'
import { Pool, type PoolLimits } from '../connection/pool.js'
import { exactParsers } from '../wire/exact-types.js'
import { CursorRequest, ExactClient } from './exact-client.js'
import { InterceptingDialect } from './interception.js'

/** As `Partial`, but a property may also be given as `undefined`. */
type Optional<T> = { [Name in keyof T]?: T[Name] | undefined }

/** The options of a `pg` pool, Kysely's `plugins` and `log`, and limits on streams. */
export interface CreateDbOptions
  extends Optional<Omit<pg.PoolConfig, 'log'>>, Optional<Pick<KyselyConfig, 'plugins' | 'log'>> {
  limits?: Optional<PoolLimits> | undefined
}

/** An ordinary Kysely instance whose `keyset()` queries take the fast path and can be cancelled. */
export function createDb<Database>(options: CreateDbOptions = {}): Kysely<Database> {
  const { plugins, log, limits, types, ...config } = options
  const pool = new Pool(config, limits)
  const parserFor = exactParsers(types)
  const dialect = new InterceptingDialect({
    pool: { connect: async () => new ExactClient(pool, parserFor), end: () => pool.end() },
    cursor: CursorRequest as unknown as PostgresCursorConstructor,
  })
  return new Kysely({ dialect, plugins, log })
}

/** A Kysely instance on the link's pool, under its role. It owns no connection. */
export function confinedDb<Database>({ pool, role, prelude }: PoolLink): Kysely<Database> {
  const connect = async (): Promise<ExactClient> => new ExactClient(pool, exactParsers())
  const db = new Kysely<Database>({
    dialect: new InterceptingDialect({ pool: { connect, end: async () => {} } }),
  })
  return role === '' ? db : asRole(db, { role, claims: prelude.values[1] })
}
