import {
  type DatabaseConnection,
  type PostgresCursor,
  type PostgresDialectConfig,
  PostgresDriver,
  type PostgresPool,
  type PostgresQueryResult,
} from 'kysely'
import type pg from 'pg'
import { checkOptions } from '../../core/options.js'
import { type Lease, Pool, type PoolLimits, poolLimits } from '../connection/pool.js'
import { SharedProvider } from '../connection/providers.js'
import type { ParserFor } from '../wire/exact-types.js'
import { InterceptingDialect } from './interception.js'
import { LazyClient } from './lazy-client.js'

/**
 * The options of {@link RowstreamDialect}: those of Kysely's `PostgresDialect`, and limits on
 * streams.
 *
 * @example
 * ```ts
 * const config: RowstreamDialectConfig = { pool: new pg.Pool(), limits: { cursors: 2 } }
 * ```
 */
export interface RowstreamDialectConfig extends PostgresDialectConfig {
  limits?: { [Name in keyof PoolLimits]?: PoolLimits[Name] | undefined } | undefined
}

type Hooks = Pick<PostgresDialectConfig, 'onCreateConnection' | 'onReserveConnection'>

/**
 * Takes the place of Kysely's `PostgresDialect`, on the application's own `pg` pool. Other queries
 * behave as before, and `keyset()` and `expose()` take the fast path.
 *
 * @example
 * ```ts
 * const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL })
 * const db = new Kysely<Database>({ dialect: new RowstreamDialect({ pool }) })
 * ```
 */
export class RowstreamDialect extends InterceptingDialect {
  constructor(options: RowstreamDialectConfig) {
    const { limits } = checkOptions(options, { limits: poolLimits }, 'RowstreamDialect')
    const { pool, onCreateConnection, onReserveConnection, ...config } = options
    if (Object(pool) !== pool) {
      throw new TypeError(
        'The pool of RowstreamDialect must be a pg Pool, or a function that gives one.',
      )
    }
    const hooks = { onCreateConnection, onReserveConnection }
    super({
      ...config,
      pool: async () =>
        lazyPool(
          (typeof pool === 'function' ? await pool() : pool) as unknown as pg.Pool,
          hooks,
          limits,
        ),
    })
  }
}

function lazyPool(appPool: pg.Pool, hooks: Hooks, limits: PoolLimits | undefined): PostgresPool {
  const { Client } = appPool as { Client?: { prototype: object } }
  if (!Client || !('getTransactionStatus' in Client.prototype)) {
    throw new TypeError(
      'RowstreamDialect needs a Pool of the package pg, 8.23 or later. keyset() also works on PostgresDialect.',
    )
  }
  const connections = new AppConnections(appPool, hooks)
  const pool = new Pool(new SharedProvider(appPool, () => connections.borrow()), limits)
  const lazy = { connect: async () => new AppClient(pool, connections), end: () => appPool.end() }
  // Kysely 0.29 cancels a query over a client that it makes of these two.
  return Object.assign(lazy, { Client, options: appPool.options })
}

/**
 * Borrows from the application's pool and runs the dialect's hooks, for a page as for any other
 * query.
 */
class AppConnections {
  readonly #seen = new WeakMap<pg.PoolClient, DatabaseConnection>()
  #latest: pg.PoolClient | undefined

  constructor(
    private readonly pool: pg.Pool,
    private readonly hooks: Hooks,
  ) {}

  /** Each of these ways to run code as a connection is borrowed is used to set a tenant on it. */
  get areSetUpPerCaller(): boolean {
    const { pool, hooks } = this
    if (hooks.onReserveConnection) return true
    return pool.listenerCount('acquire') > 0 || overridesConnect(pool)
  }

  /**
   * A client knows the pool's `types`, and the parsers that were set on itself or on `pg`. No row
   * comes before a client has.
   */
  readonly parserFor: ParserFor = (oid) =>
    (this.#latest as pg.PoolClient).getTypeParser(oid, 'text') as ReturnType<ParserFor>

  async borrow(): Promise<pg.PoolClient> {
    const client = await this.pool.connect()
    this.#latest = client
    try {
      await this.#runHooks(client)
      return client
    } catch (error) {
      client.release(true)
      throw error
    }
  }

  async #runHooks(client: pg.PoolClient): Promise<void> {
    const { onCreateConnection, onReserveConnection } = this.hooks
    if (!onCreateConnection && !onReserveConnection) return
    let connection = this.#seen.get(client)
    if (!connection) {
      connection = await kyselyConnection(client)
      this.#seen.set(client, connection)
      await onCreateConnection?.(connection)
    }
    await onReserveConnection?.(connection)
  }
}

/**
 * Whether the pool itself or a subclass has put a `connect` before that of `pg`. The pool may come
 * from another copy of `pg`, whose method is the last on its chain of prototypes.
 */
function overridesConnect(pool: pg.Pool): boolean {
  let original: unknown
  for (let at = Reflect.getPrototypeOf(pool); at; at = Reflect.getPrototypeOf(at)) {
    original = Reflect.get(at, 'connect') ?? original
  }
  return Reflect.get(pool, 'connect') !== original
}

/** The client as Kysely's hooks expect it. */
async function kyselyConnection(client: pg.PoolClient): Promise<DatabaseConnection> {
  const pool = { connect: async () => client, end: async () => {} } as unknown as PostgresPool
  const driver = new PostgresDriver({ pool })
  await driver.init()
  return driver.acquireConnection()
}

/**
 * Hands queries to the application's client untouched. Only a stream inside a transaction makes a
 * lease of it.
 */
class AppClient extends LazyClient<pg.PoolClient> {
  override readonly isSetUpPerCaller: boolean
  #lease: Lease | undefined

  constructor(
    pool: Pool,
    private readonly connections: AppConnections,
  ) {
    super(pool, connections.parserFor)
    this.isSetUpPerCaller = connections.areSetUpPerCaller
  }

  protected borrow(): Promise<pg.PoolClient> {
    return this.connections.borrow()
  }

  protected async leaseOf(client: pg.PoolClient): Promise<Lease> {
    this.#lease ??= await this.pool.adopt(client)
    return this.#lease
  }

  protected send<R>(
    client: pg.PoolClient,
    sql: string,
    parameters: readonly unknown[],
  ): Promise<PostgresQueryResult<R>> {
    return client.query(sql, [...parameters]) as Promise<never>
  }

  protected openCursor<R>(cursor: PostgresCursor<R>): PostgresCursor<R> {
    const submitted = this.inTurn(
      async (client) => void client.query(cursor as unknown as pg.Submittable),
    )
    return {
      read: (count) => submitted.then(() => cursor.read(count)),
      close: () =>
        submitted.then(
          () => cursor.close(),
          () => {},
        ),
    }
  }

  protected giveBack(client: pg.PoolClient, discard: boolean): void {
    if (!this.#lease) return client.release(discard)
    this.#lease.mustClose ||= discard
    this.#lease.release()
  }
}
