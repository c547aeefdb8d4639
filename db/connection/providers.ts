import pg from 'pg'
import { RowstreamError } from '../../core/errors.js'
import { createSocket } from '../wire/socket.js'

/** Where a pool's connections come from. */
export interface ConnectionProvider {
  /** Enough to open one more connection to the same database. */
  readonly config: pg.PoolConfig
  /** Connections that are in use or waited for, if others than the pool can take them. */
  readonly demand: number
  connect(waitMs: number): Promise<pg.PoolClient>
  /**
   * What silenced one connection has probably silenced the others, and each would take seconds to
   * find out.
   */
  dropIdle(): void
  end(): Promise<void>
}

/**
 * After a login that fails on this side, as for want of a password, `pg` leaves the socket open
 * until the server gives up.
 */
class TidyClient extends pg.Client {
  /** A pool calls only the form with a callback. */
  override connect(done?: (error: never, client: never) => void): never {
    return super.connect((error: Error) => {
      if (error) this.connection.stream.destroy()
      done?.(error as never, this as never)
    }) as never
  }
}

/** A `pg` pool that nobody else uses. */
export class OwnProvider implements ConnectionProvider {
  readonly demand = 0
  readonly #pool: pg.Pool
  readonly #idle = new Set<pg.PoolClient>()

  constructor(
    readonly config: pg.PoolConfig,
    connectMs: number,
  ) {
    this.#pool = new pg.Pool({
      fallback_application_name: 'rowstream',
      keepAlive: true,
      connectionTimeoutMillis: connectMs,
      stream: createSocket,
      Client: TidyClient as unknown as pg.PoolConfig['Client'],
      ...config,
    })
    // The pool drops an idle connection that fails, and a busy one fails its statement: neither
    // needs more.
    this.#pool.on('error', () => {})
    // A backend can be ended in the same packet as its login, before its borrower can listen.
    this.#pool.on('connect', (client) => client.on('error', () => {}))
    this.#pool.on('release', (_error, client) => this.#idle.add(client))
    this.#pool.on('acquire', (client) => this.#idle.delete(client))
    this.#pool.on('remove', (client) => this.#idle.delete(client))
  }

  connect(): Promise<pg.PoolClient> {
    return this.#pool.connect()
  }

  dropIdle(): void {
    for (const client of this.#idle) client.connection.stream.destroy()
    this.#idle.clear()
  }

  end(): Promise<void> {
    return this.#pool.end()
  }
}

/** An application's own `pg` pool, from which `borrow` takes a connection. */
export class SharedProvider implements ConnectionProvider {
  readonly config: pg.PoolConfig

  constructor(
    private readonly pool: pg.Pool,
    private readonly borrow: () => Promise<pg.PoolClient>,
  ) {
    // The password is not enumerable.
    this.config = { ...pool.options, password: pool.options.password }
  }

  get demand(): number {
    const { totalCount, idleCount, waitingCount } = this.pool
    return totalCount - idleCount + waitingCount
  }

  /** The application's pool may let its own queries wait for ever. A stream does not. */
  connect(waitMs: number): Promise<pg.PoolClient> {
    const borrowing = this.borrow()
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        reject(
          new RowstreamError(
            'DATABASE_BUSY',
            `No database connection came free within ${waitMs} ms.`,
          ),
        )
        borrowing.then(
          (client) => client.release(),
          () => {},
        )
      }, waitMs)
      void borrowing.then(resolve, reject).finally(() => clearTimeout(timer))
    })
  }

  /**
   * An idle connection that fails is an error of the application's pool, which may have no listener
   * for it.
   */
  dropIdle(): void {}

  end(): Promise<void> {
    return this.pool.end()
  }
}
