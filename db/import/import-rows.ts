import pg from 'pg'
import { explainDatabaseError } from '../connection/database-errors.js'
import { eachRow, type PoolLink } from '../connection/link.js'
import { setLocal } from '../connection/local-settings.js'
import type { Lease } from '../connection/pool.js'
import type { Scope } from '../connection/scope.js'
import { CURRENT_TIMEOUT, milliseconds } from '../connection/statement-timeout.js'
import { exchange } from '../wire/exchange.js'
import { RecordBlame } from './blame.js'
import { type ConventionOptions, Conventions } from './conventions.js'
import { RecordReader } from './record-reader.js'
import { Refusal, RowWriter } from './row-writer.js'
import type { Upload } from './upload.js'
import type { ValueOptions } from './value-options.js'
import { valueTypes } from './value-types.js'

export interface ImportOptions {
  conventions: ConventionOptions
  values: ValueOptions
}

/** Inserts all of an upload's records, as they arrive, or none. Gives their number. */
export async function importRows(
  scope: Scope,
  name: string,
  upload: Upload,
  options: ImportOptions,
  signal: AbortSignal,
): Promise<number> {
  const conventions = new Conventions(options.conventions, { revocable: true })
  const link = scope.primary({ readOnly: false })
  // A default added a moment ago must count.
  link.cache.clear()
  const table = await scope.table(link, name, signal)
  const types = await valueTypes(link, table, signal)
  const reader = new RecordReader(table, types, { conventions, options: options.values })
  const blame = await RecordBlame.of(link, table, signal)

  return inTransaction(link, signal, async (lease, timeoutMs) => {
    const writer = new RowWriter(lease, table, signal, timeoutMs)
    let count = 0
    for await (const batch of upload.batches(table.columns, writer.failed)) {
      const records = reader.read(batch, count)
      blame.note(records, batch.lines, count)
      count += records.length
      await writer.write(records)
    }
    conventions.finish()
    for (const note of conventions.notes) upload.note(note)
    await writer.end()
    return writer.inserted
  }).catch((error: unknown) => {
    throw error instanceof Refusal ? blame.explain(error) : error
  })
}

/** `work` is told the transaction's `statement_timeout`. */
async function inTransaction<T>(
  link: PoolLink,
  signal: AbortSignal,
  work: (lease: Lease, timeoutMs: number) => Promise<T>,
): Promise<T> {
  const { statementMs } = link.pool.limits
  const lease = await link.pool.lease('hold', signal, link.caller)
  try {
    // Defaults and triggers get the database's own time zone, as under any other writer.
    const opening = [
      { sql: 'begin' },
      link.preludeFor(lease),
      { sql: 'set local timezone to default' },
      { sql: `select ${setLocal('lock_timeout', `'${statementMs}'`)}` },
    ]
    let timeoutMs = 0
    const readTimeout = {
      sql: `select ${CURRENT_TIMEOUT}`,
      sink: eachRow(([shown]) => {
        timeoutMs = milliseconds(shown ?? '0')
      }),
    }
    await exchange(lease, [...opening, readTimeout], { signal, timeoutMs: statementMs })
    const result = await work(lease, timeoutMs)
    signal.throwIfAborted()
    // Past this point nothing may cancel, or the answer might not be what happened.
    await exchange(lease, [{ sql: 'commit' }], { timeoutMs: 0 }).catch((error: Error) =>
      Promise.reject(new Refusal(error.cause ?? error)),
    )
    return result
  } catch (error) {
    // Closing the connection rolls back, but a backend that waits for a lock would not notice.
    lease.spoiled = true
    const ending = lease.endedBy()
    if (ending instanceof pg.DatabaseError) throw explainDatabaseError(ending)
    await lease.cancel()
    throw error
  } finally {
    lease.release()
  }
}
