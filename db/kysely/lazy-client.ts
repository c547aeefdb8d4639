import type pg from 'pg'
import type { PostgresCursor, PostgresPoolClient, PostgresQueryResult } from 'kysely'
import { RowstreamError } from '../../core/errors.js'
import { exactParser } from '../wire/exact-types.js'
import type { PoolLink } from '../connection/link.js'
import { toWireValue } from './wire-value.js'
import type { Lease } from '../connection/pool.js'
import { exchange } from '../wire/exchange.js'

/** By their SQL: statements that only find out which client they reach, and are never sent. */
export const interceptors = new Map<string, (client: LazyClient) => void>()

const EXACT_TYPES = { getTypeParser: exactParser } as pg.CustomTypesConfig

/** What Kysely's `stream()` asks for. */
export class CursorRequest {
  constructor(
    readonly sql: string,
    readonly parameters: unknown[],
  ) {}
}

let cursors = 0

/**
 * What Kysely takes for a connection. It borrows a real one only when a statement is to be sent.
 */
export class LazyClient implements PostgresPoolClient {
  released = false
  #lease: Promise<Lease> | undefined
  #turn: Promise<unknown> = Promise.resolve()

  /** If `confined`, all runs in one transaction under the link's role and settings. */
  constructor(
    readonly link: PoolLink,
    private readonly confined: boolean,
  ) {}

  query<R>(sql: string, parameters: readonly unknown[]): Promise<PostgresQueryResult<R>>
  query<R>(cursor: PostgresCursor<R>): PostgresCursor<R>
  query<R>(
    sql: string | PostgresCursor<R>,
    parameters: readonly unknown[] = [],
  ): Promise<PostgresQueryResult<R>> | PostgresCursor<R> {
    if (typeof sql !== 'string') return this.#cursor(sql as unknown as CursorRequest)
    const intercept = interceptors.get(sql)
    if (intercept) {
      intercept(this)
      return Promise.resolve({ command: 'SELECT', rowCount: 0, rows: [] })
    }
    const values = parameters.map(toWireValue)
    return this.withLease(async (lease) => {
      // Of a connection that ended between two statements, `pg` says only that it cannot be used.
      const ending = lease.endedBy()
      if (ending) throw ending
      return lease.line.during(
        lease.client.query({ text: sql, values, types: EXACT_TYPES }) as Promise<never>,
      )
    })
  }

  /** Runs `use` when all earlier uses have ended. */
  withLease<T>(use: (lease: Lease) => Promise<T>): Promise<T> {
    if (this.released) {
      return Promise.reject(
        new RowstreamError(
          'BAD_KEYSET',
          'The transaction or connection of this query ended before its rows were read.',
          {
            hint: 'Read the rows inside the callback, or use startTransaction() in a generator.',
          },
        ),
      )
    }
    this.#lease ??= this.#acquire()
    const lease = this.#lease
    const result = this.#turn.then(async () => use(await lease))
    this.#turn = Promise.allSettled([lease, result])
    return result
  }

  release(discard = false): void {
    this.released = true
    const lease = this.#lease
    if (!lease) return
    void this.#turn
      .then(() => lease)
      .then(
        async (held) => {
          if (this.confined) {
            await held.line.during(held.client.query('rollback')).catch(() => {
              held.spoiled = true
            })
          }
          held.spoiled ||= discard
          held.release()
        },
        () => {},
      )
  }

  async #acquire(): Promise<Lease> {
    const lease = await this.link.pool.lease('quick', undefined, this.link.caller)
    const { client, line } = lease
    try {
      if (this.confined) {
        await exchange(lease, [{ sql: 'begin' }, this.link.preludeFor(lease)], {
          timeoutMs: this.link.pool.limits.statementMs,
        })
      }
      // Dates are parsed from their ISO text, and floats need all their digits.
      else if (!prepared.has(client)) {
        await line.during(client.query(READABLE_TEXT)).then(() => prepared.add(client))
      }
      return lease
    } catch (error) {
      lease.release()
      throw this.link.explainPreludeError(error)
    }
  }

  #cursor<R>({ sql, parameters }: CursorRequest): PostgresCursor<R> {
    const name = `rowstream_cursor_${cursors++}`
    const opened = this.withLease(async ({ client }) => client.getTransactionStatus() === 'I').then(
      async (ownTransaction) => {
        if (ownTransaction) await this.query('begin', [])
        await this.query(`declare ${name} no scroll cursor for ${sql}`, parameters)
        return ownTransaction
      },
    )
    return {
      read: async (rows) =>
        opened.then(async () => (await this.query<R>(`fetch ${rows} from ${name}`, [])).rows),
      // If the cursor failed, its error is the one to report; the pool drops a connection left in a
      // transaction.
      close: () =>
        opened
          .then(
            async (ownTransaction) =>
              void (await this.query(ownTransaction ? 'commit' : `close ${name}`, [])),
          )
          .catch(() => {}),
    }
  }
}

const prepared = new WeakSet<pg.PoolClient>()
/** Changes nothing on a connection with PostgreSQL's defaults. */
const READABLE_TEXT = `select
  case when current_setting('DateStyle') !~ '^ISO' then set_config('DateStyle', 'ISO', false) end,
  case when current_setting('IntervalStyle') <> 'postgres' then set_config('IntervalStyle', 'postgres', false) end,
  case when current_setting('extra_float_digits')::int < 1 then set_config('extra_float_digits', '1', false) end`
