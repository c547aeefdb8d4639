import type { PostgresCursor, PostgresQueryResult } from 'kysely'
import type pg from 'pg'
import type { Lease } from '../connection/pool.js'
import { queryRow } from '../connection/query-row.js'
import { LazyClient } from './lazy-client.js'
import { toWireValue } from './wire-value.js'

/** What Kysely's `stream()` asks for. */
export class CursorRequest {
  constructor(
    readonly sql: string,
    readonly parameters: unknown[],
  ) {}
}

/**
 * Dates are parsed from their ISO text, and floats need all their digits. With PostgreSQL's
 * defaults this changes nothing.
 */
const READABLE_TEXT = `select
  case when current_setting('DateStyle') !~ '^ISO' then set_config('DateStyle', 'ISO', false) end,
  case when current_setting('IntervalStyle') <> 'postgres'
    then set_config('IntervalStyle', 'postgres', false) end,
  case when current_setting('extra_float_digits')::int < 1
    then set_config('extra_float_digits', '1', false) end`

const readable = new WeakSet<pg.PoolClient>()
let cursors = 0

/** A connection of `createDb()`, through which no value is rounded on its way in or out. */
export class ExactClient extends LazyClient<Lease> {
  protected async borrow(): Promise<Lease> {
    const lease = await this.pool.lease('quick')
    if (readable.has(lease.client)) return lease
    try {
      await lease.watched.during(queryRow(lease.client, READABLE_TEXT))
      readable.add(lease.client)
      return lease
    } catch (error) {
      lease.release()
      throw error
    }
  }

  protected leaseOf(lease: Lease): Lease {
    return lease
  }

  protected async send<R>(
    lease: Lease,
    sql: string,
    parameters: readonly unknown[],
  ): Promise<PostgresQueryResult<R>> {
    // Of a connection that ended between two statements, `pg` says only that it cannot be used.
    const ending = lease.endedBy()
    if (ending) throw ending
    const types = { getTypeParser: this.parserFor } as pg.CustomTypesConfig
    const running = lease.client.query({ text: sql, values: parameters.map(toWireValue), types })
    return lease.watched.during(running as Promise<never>)
  }

  protected openCursor<R>(request: PostgresCursor<R>): PostgresCursor<R> {
    const { sql, parameters } = request as unknown as CursorRequest
    const name = `rowstream_cursor_${cursors++}`
    /** The statement that ends what has been begun. */
    let closing: string | undefined
    const open = async (): Promise<void> => {
      const isIdle = await this.withLease(
        async ({ client }) => client.getTransactionStatus() === 'I',
      )
      if (isIdle) {
        await this.query('begin', [])
        // After a failure, it rolls back.
        closing = 'commit'
      }
      await this.query(`declare ${name} no scroll cursor for ${sql}`, parameters)
      closing ??= `close ${name}`
    }
    const opened = open()
    return {
      read: async (count) => {
        await opened
        const { rows } = await this.query<R>(`fetch ${count} from ${name}`, [])
        return rows
      },
      close: async () => {
        // If the cursor failed, its error is the one to report.
        await opened.catch(() => {})
        if (closing) await this.query(closing, []).catch(() => {})
      },
    }
  }

  protected giveBack(lease: Lease, discard: boolean): void {
    lease.mustClose ||= discard
    lease.release()
  }
}
