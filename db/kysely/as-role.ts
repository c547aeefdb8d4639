// The instance that `asRole()` gives has a driver of its own, which runs everything through the
// original. So no statement can go round the role, as one could round a plugin. The role and the
// settings are local to a transaction, and never stay on a connection.

import {
  type CompiledQuery,
  type ControlledTransaction,
  type DatabaseConnection,
  type Driver,
  Kysely,
  PostgresIntrospector,
  type QueryResult,
  sql,
  type TransactionSettings,
} from 'kysely'
import { takeIdentity } from '../connection/executor.js'
import { explainRefusal, type RunAs, combined } from '../connection/run-as.js'
import { interceptions } from './interception.js'
import { type RoleOptions, runAsOf, type SettingsOptions } from './role-options.js'

export type { RoleOptions }

/**
 * Gives `db` with every statement under a role, claims or settings, so that grants and row-level
 * security hold on each page of a stream. Make one for each request: it has no connections of its
 * own.
 *
 * @example
 * ```ts
 * app.get('/orders', (request) => {
 *   const mine = asRole(db, { role: 'customer', claims: { sub: request.user.id } })
 *   return keyset(mine.selectFrom('orders').selectAll(), { orderBy: ['id'] })
 * })
 * ```
 *
 * @example
 * ```ts
 * // For a policy that reads current_setting('app.tenant_id').
 * const mine = asRole(db, { settings: { 'app.tenant_id': request.tenant } })
 * ```
 */
export function asRole<Database>(
  db: Kysely<Database>,
  options: RoleOptions | SettingsOptions,
): Kysely<Database> {
  if (db.isTransaction) {
    throw new TypeError(
      'asRole() takes a database, not a transaction. Start the transaction on its result.',
    )
  }
  const identity = runAsOf(options)
  const queryExecutor = db.getExecutor()
  const dialect = {
    createDriver: () => new RoleDriver(db.withoutPlugins() as Kysely<unknown>, identity),
    createQueryCompiler: () => queryExecutor,
    createAdapter: () => queryExecutor.adapter,
    createIntrospector: (own: Kysely<unknown>) => new PostgresIntrospector(own),
  }
  return new Kysely({ dialect, plugins: [...queryExecutor.plugins] })
}

class RoleDriver implements Driver {
  constructor(
    private readonly db: Kysely<unknown>,
    private readonly identity: RunAs,
  ) {}

  async init(): Promise<void> {}

  async acquireConnection(): Promise<RoleConnection> {
    return new RoleConnection(this.db, this.identity)
  }

  beginTransaction(connection: RoleConnection, settings: TransactionSettings): Promise<void> {
    return connection.begin(settings)
  }

  commitTransaction(connection: RoleConnection): Promise<void> {
    return connection.end('commit')
  }

  rollbackTransaction(connection: RoleConnection): Promise<void> {
    return connection.end('rollback')
  }

  savepoint(connection: RoleConnection, name: string): Promise<void> {
    return connection.mark('savepoint', name)
  }

  rollbackToSavepoint(connection: RoleConnection, name: string): Promise<void> {
    return connection.mark('rollback to', name)
  }

  releaseSavepoint(connection: RoleConnection, name: string): Promise<void> {
    return connection.mark('release', name)
  }

  releaseConnection(connection: RoleConnection): Promise<void> {
    return connection.end('rollback')
  }

  /** The connections are the original's. */
  async destroy(): Promise<void> {}
}

export class RoleConnection implements DatabaseConnection {
  #transaction: ControlledTransaction<unknown> | undefined

  constructor(
    private readonly db: Kysely<unknown>,
    private readonly identity: RunAs,
  ) {}

  async begin({ isolationLevel, accessMode }: TransactionSettings = {}): Promise<void> {
    let builder = this.db.startTransaction()
    if (isolationLevel) builder = builder.setIsolationLevel(isolationLevel)
    if (accessMode) builder = builder.setAccessMode(accessMode)
    const transaction = await builder.execute()
    this.#transaction = transaction
    const { sql: setup, values } = takeIdentity(this.identity)
    try {
      await transaction.executeQuery({
        ...sql.raw(setup).compile(transaction),
        parameters: values,
      })
    } catch (error) {
      await this.#abandon()
      throw explainRefusal(error, this.identity)
    }
  }

  async end(how: 'commit' | 'rollback'): Promise<void> {
    const transaction = this.#transaction
    if (!transaction) return
    try {
      await transaction[how]().execute()
    } catch (error) {
      // Kysely keeps the connection after a commit that fails.
      if (how === 'commit') {
        await transaction
          .rollback()
          .execute()
          .catch(() => {})
      }
      throw error
    } finally {
      this.#transaction = undefined
    }
  }

  async mark(command: string, savepoint: string): Promise<void> {
    await this.executeQuery(sql`${sql.raw(command)} ${sql.id(savepoint)}`.compile(this.db))
  }

  async executeQuery<R>(query: CompiledQuery): Promise<QueryResult<R>> {
    if (this.#transaction) return this.#transaction.executeQuery<R>(query as CompiledQuery<R>)
    const interception = interceptions.get(query.query)
    if (interception) {
      // Nothing is sent. The stream will take the role for each of its pages. An instance that was
      // made from this one has been here already, and overrides it.
      interception.identity = combined(this.identity, interception.identity)
      return this.db.executeQuery<R>(query as CompiledQuery<R>)
    }
    await this.begin()
    try {
      const result = await this.executeQuery<R>(query)
      await this.end('commit')
      return result
    } finally {
      await this.#abandon()
    }
  }

  async *streamQuery<R>(
    query: CompiledQuery,
    chunkSize = 100,
  ): AsyncIterableIterator<QueryResult<R>> {
    if (this.#transaction) {
      return yield* this.#transaction.getExecutor().stream<R>(query as CompiledQuery<R>, chunkSize)
    }
    await this.begin()
    try {
      yield* this.streamQuery<R>(query, chunkSize)
      await this.end('commit')
    } finally {
      await this.#abandon()
    }
  }

  /** Rolls back what is still open. The failure that led here is the one to report. */
  #abandon(): Promise<void> {
    return this.end('rollback').catch(() => {})
  }
}
