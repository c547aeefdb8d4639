import type { PostgresCursor, PostgresPoolClient, PostgresQueryResult } from 'kysely'
import { RowstreamError } from '../../core/errors.js'
import type { Lease, Pool } from '../connection/pool.js'
import type { ParserFor } from '../wire/exact-types.js'

/** In place of SQL: a query that is never sent, and whose one row is the client itself. */
export const WHICH_CLIENT = '\0which client'

/**
 * What Kysely takes for a connection. It borrows a real one, which it holds as `Held`, only when a
 * statement is to be sent. So a query can find its pool without taking a place in it.
 */
export abstract class LazyClient<Held = unknown> implements PostgresPoolClient {
  released = false
  /** Whether the application sets each connection up for the caller who borrows it. */
  readonly isSetUpPerCaller: boolean = false
  #held: Promise<Held> | undefined
  #turn: Promise<unknown> = Promise.resolve()

  /** `parserFor` is how this dialect's rows get their values. */
  constructor(
    readonly pool: Pool,
    readonly parserFor: ParserFor,
  ) {}

  query<R>(sql: string, parameters: readonly unknown[]): Promise<PostgresQueryResult<R>>
  query<R>(cursor: PostgresCursor<R>): PostgresCursor<R>
  query<R>(
    sql: string | PostgresCursor<R>,
    parameters: readonly unknown[] = [],
  ): Promise<PostgresQueryResult<R>> | PostgresCursor<R> {
    if (typeof sql !== 'string') return this.openCursor(sql)
    if (sql === WHICH_CLIENT) {
      return Promise.resolve({ command: 'SELECT', rowCount: 1, rows: [this as unknown as R] })
    }
    return this.inTurn((held) => this.send<R>(held, sql, parameters))
  }

  /** Runs `use` on this client's connection, between the user's own statements. */
  withLease<T>(use: (lease: Lease) => Promise<T>): Promise<T> {
    return this.inTurn(async (held) => use(await this.leaseOf(held)))
  }

  release(discard = false): void {
    this.released = true
    const held = this.#held
    if (!held) return
    this.#turn
      .then(() => held)
      .then(
        (connection) => this.giveBack(connection, discard),
        () => {},
      )
  }

  /** Runs `use` when all earlier uses have ended. */
  protected inTurn<T>(use: (held: Held) => Promise<T>): Promise<T> {
    if (this.released) {
      const problem = 'The transaction or connection of this query ended before its rows were read.'
      const hint = 'Read the rows inside the callback, or use startTransaction() in a generator.'
      return Promise.reject(new RowstreamError('BAD_KEYSET', problem, { hint }))
    }
    this.#held ??= this.borrow()
    const held = this.#held
    const result = this.#turn.then(async () => use(await held))
    this.#turn = Promise.allSettled([held, result])
    return result
  }

  protected abstract borrow(): Promise<Held>
  protected abstract leaseOf(held: Held): Lease | Promise<Lease>
  protected abstract send<R>(
    held: Held,
    sql: string,
    parameters: readonly unknown[],
  ): Promise<PostgresQueryResult<R>>
  protected abstract openCursor<R>(cursor: PostgresCursor<R>): PostgresCursor<R>
  protected abstract giveBack(held: Held, discard: boolean): void
}
