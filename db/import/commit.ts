// What must stay true: an import is said to have failed only if none of its rows can be in the
// table. A COMMIT whose answer is lost may well have succeeded, and a retry would double the rows.
import { setTimeout as sleep } from 'node:timers/promises'
import { RowstreamError } from '../../core/errors.js'
import { RetryClock } from '../../core/waiting/retry-clock.js'
import { SERVER_ID } from '../connection/backend.js'
import { databaseCause, isRetryable } from '../connection/database-errors.js'
import { eachRow, PoolExecutor, queryJson } from '../connection/executor.js'
import type { Lease, Pool } from '../connection/pool.js'
import { roundTrip } from '../connection/round-trip.js'
import { Refusal } from './refusal.js'

/** What it takes to ask for a transaction's status on another connection. */
interface Transaction {
  id: string
  serverRun: string
  /** A foreign server commits first, and by itself. */
  usesForeignTable: boolean
}

/** A COMMIT that may or may not have succeeded. */
export class CommitInDoubt extends Error {
  constructor(
    readonly transaction: Transaction,
    override readonly cause: unknown,
  ) {
    super('The answer to COMMIT was lost.')
  }
}

/**
 * After a failover or a crash, an id may be given to another transaction. Recovery from the crash
 * of one backend keeps the server's start time, but resets its statistics.
 */
const SERVER_RUN = `pg_catalog.concat(${SERVER_ID}, ' ',
  extract(epoch from pg_catalog.pg_stat_get_bgwriter_stat_reset_time()))`

const TRANSACTION = `
  select pg_catalog.json_build_object(
    'id', pg_catalog.pg_current_xact_id()::text,
    'serverRun', ${SERVER_RUN},
    'usesForeignTable', exists (
      select from pg_catalog.pg_foreign_table join pg_catalog.pg_locks on relation = ftrelid
      where pid = pg_catalog.pg_backend_pid() and mode = 'RowExclusiveLock'))::text`

/** Null if this server cannot tell. */
const STATUS = `
  select pg_catalog.to_json(
    case when ${SERVER_RUN} = $2 then pg_catalog.pg_xact_status($1::xid8) end)::text`

/** The SQLSTATE class by which a pooler or a foreign table reports a connection that it has lost. */
const CONNECTION_EXCEPTION = '08'

/** Throws a `Refusal` if the database has rolled back, and a `CommitInDoubt` if it has not said. */
export async function commit(lease: Lease, signal: AbortSignal, timeoutMs: number): Promise<void> {
  let json = ''
  const sink = eachRow(([cell]) => {
    json = cell as string
  })
  await roundTrip(lease, [{ sql: TRANSACTION, sink }], { signal, timeoutMs })
  signal.throwIfAborted()
  try {
    // Past this point nothing may cancel, or the answer might not be what happened.
    await roundTrip(lease, [{ sql: 'commit' }], { timeoutMs: 0 })
  } catch (error) {
    const answer = lease.mustClose ? undefined : databaseCause(error)
    if (answer && !answer.code?.startsWith(CONNECTION_EXCEPTION)) throw new Refusal(answer)
    throw new CommitInDoubt(JSON.parse(json) as Transaction, error)
  }
}

/** Resolves if the transaction was committed. Otherwise its error says what is known. */
export async function confirmCommit(pool: Pool, doubt: CommitInDoubt): Promise<void> {
  const { transaction, cause } = doubt
  const status = await finalStatus(pool, transaction)
  if (status === 'committed') return
  if (status === 'aborted' && !transaction.usesForeignTable) {
    throw new RowstreamError(
      'DATABASE_UNAVAILABLE',
      'The connection to the database was lost, and nothing was imported.',
      { cause },
    )
  }
  throw new RowstreamError(
    'OUTCOME_UNKNOWN',
    'The connection to the database was lost during COMMIT, and it is unknown whether the rows were imported.',
    { hint: 'Either all of them were or none. Look at the table before you try again.', cause },
  )
}

/** Nothing if the database cannot tell, or does not within the time for retries. */
async function finalStatus(pool: Pool, { id, serverRun }: Transaction): Promise<string | null> {
  const executor = new PoolExecutor(pool)
  const retries = new RetryClock(pool.limits.retryMs)
  for (;;) {
    try {
      const status = await queryJson<string | null>(executor, {
        sql: STATUS,
        values: [id, serverRun],
      })
      if (status !== 'in progress') return status
    } catch (error) {
      if (!isRetryable(error)) return null
    }
    if (retries.fail()) return null
    // A server that shuts down does not wait for this.
    await sleep(retries.pauseMs, undefined, { ref: false })
  }
}
