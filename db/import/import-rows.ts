import pg from 'pg'
import { shown } from '../../core/errors.js'
import type { Scope } from '../catalog/scope.js'
import { type Table, TRACKING_COLUMN } from '../catalog/tables.js'
import { explainDatabaseError } from '../connection/database-errors.js'
import { eachRow, type PoolExecutor } from '../connection/executor.js'
import { setLocal } from '../connection/local-settings.js'
import type { Lease } from '../connection/pool.js'
import { roundTrip } from '../connection/round-trip.js'
import { CURRENT_TIMEOUT, milliseconds } from '../connection/statement-timeout.js'
import type { Statement } from '../connection/statement.js'
import { executorInZone } from '../connection/zone-names.js'
import { zoneOffsets } from '../read/offset-table.js'
import { RecordBlame } from './blame.js'
import { commit, CommitInDoubt, confirmCommit } from './commit.js'
import { conflictFacts } from './conflict-facts.js'
import { Conflict, type ConflictOptions } from './conflict.js'
import { type ConventionOptions, Conventions } from './conventions.js'
import { Growth } from './long-text.js'
import { matchName } from './match-name.js'
import { RecordReader, type Values } from './record-reader.js'
import { Refusal } from './refusal.js'
import { RowWriter } from './row-writer.js'
import { Sequences } from './sequences.js'
import type { ExpectedField, Upload } from './upload.js'
import { UpsertWriter } from './upsert-writer.js'
import type { ValueOptions } from './value-options.js'
import { valueTypes } from './value-types.js'
import { writeFacts } from './write-facts.js'
import type { ImportZone } from './zoned-clock.js'

export interface ImportOptions {
  conventions: ConventionOptions
  values: ValueOptions
  conflict: ConflictOptions | undefined
  /** What these columns get from a JSON record that lacks them, in a new row or a merged one. */
  missing: { columns: string[]; become: 'null' | 'default' } | undefined
}

/** Only an import that resolves conflicts has `updated` and `skipped`. */
export interface ImportCounts {
  inserted: number
  updated?: number
  skipped?: number
}

/** Writes all of an upload's records, as they arrive, or none. */
export async function importRows(
  scope: Scope,
  name: string,
  upload: Upload,
  options: ImportOptions,
  signal: AbortSignal,
): Promise<ImportCounts> {
  const conventions = new Conventions(options.conventions, { revocable: true })
  const executor = scope.primary({ readOnly: false })
  // A default added a moment ago must count.
  executor.cache.clear()
  const table = await scope.table(executor, name, signal)
  const types = await valueTypes(executor, table, signal)
  const zone = await importZone(executor, scope.zones.timeZone, signal)
  const clock = await importZone(executor, scope.zones.timestampZone, signal)
  for (const type of types.values()) if (type.name === 'timestamp') type.clock = clock
  const meanings = { conventions, options: { ...options.values, zone }, growth: new Growth() }
  const reader = new RecordReader(table, types, meanings)
  const blame = await RecordBlame.of(executor, table, signal)
  const facts = await writeFacts(executor, table, signal)
  const sequences = await Sequences.of(executor, table, signal)
  const missing = writableColumns(table, options.missing?.columns ?? [])
  const [nulled, reset] = options.missing?.become === 'null' ? [missing, []] : [[], missing]
  const conflict =
    options.conflict &&
    new Conflict(
      table,
      { ...facts, ...(await conflictFacts(executor, table, signal)) },
      options.conflict,
      reset,
    )

  let count = 0
  const write = async (lease: Lease, timeoutMs: number): Promise<RowWriter | UpsertWriter> => {
    const writer = conflict
      ? new UpsertWriter(lease, table, conflict, signal)
      : new RowWriter(lease, table, facts, signal, timeoutMs)
    const failed = writer instanceof RowWriter ? writer.failed : undefined
    for await (const batch of upload.batches(expectedFields(table), failed)) {
      const records = reader.read(batch, count)
      if (batch.notation === 'json') fillWithNull(records, nulled)
      blame.note(records, batch.lines, count)
      sequences.note(records)
      count += records.length
      await writer.write(records)
    }
    conventions.finish()
    await writer.end()
    return writer
  }
  const writer = await inTransaction(executor, signal, write, (lease) =>
    sequences.advance((work) => afterCommit(executor, lease, work), upload),
  ).catch((error: unknown) => {
    throw error instanceof Refusal ? blame.explain(error) : error
  })

  const { inserted } = writer
  const updated = writer instanceof UpsertWriter ? writer.updated : 0
  const skipped = count - inserted - updated
  for (const note of conventions.notes) upload.note(note)
  if (skipped > 0 && (!conflict || facts.hasRowTriggers)) {
    upload.note(divertedNote(table, skipped, count, conflict !== undefined))
  }
  for (const column of updated > 0 && conflict ? conflict.keptColumns : []) {
    upload.note(`Updated rows kept their ${shown(column)}, which is generated always.`)
  }
  return conflict ? { inserted, updated, skipped } : { inserted }
}

async function importZone(
  executor: PoolExecutor,
  name: string | undefined,
  signal: AbortSignal,
): Promise<ImportZone | undefined> {
  const offsets = await zoneOffsets(await executorInZone(executor, name, signal), signal)
  return name !== undefined && offsets ? { name, offsets } : undefined
}

function writableColumns(table: Table, wanted: readonly string[]): number[] {
  const names = table.columns.map(({ name }) => name)
  return wanted
    .map((name) => names.indexOf(matchName(name, names) ?? name))
    .filter((index) => index >= 0 && !table.columns[index].generated)
    .filter((index) => names[index] !== TRACKING_COLUMN)
}

function fillWithNull(records: Values[], columns: readonly number[]): void {
  for (const index of columns) for (const values of records) values[index] ??= null
}

function divertedNote(table: Table, skipped: number, count: number, resolves: boolean): string {
  const name = shown(table.name)
  if (resolves) {
    return `The skipped records include any that a trigger on ${name} dropped or wrote elsewhere.`
  }
  return (
    `${skipped} of ${count} records are not counted as inserted, because a trigger or rule on ` +
    `${name} dropped them or wrote them elsewhere.`
  )
}

/** A short transaction after an import has been committed, on its `own` connection if that is left. */
async function afterCommit(
  executor: PoolExecutor,
  own: Lease | undefined,
  work: (run: (statements: Statement[]) => Promise<void>) => Promise<void>,
): Promise<void> {
  const lease = own ?? (await executor.pool.lease('quick'))
  const run = (statements: Statement[]): Promise<void> =>
    roundTrip(lease, statements, { timeoutMs: executor.pool.limits.statementMs })
  try {
    await run([{ sql: 'begin' }, executor.setupFor(lease)])
    await work(run)
  } finally {
    // What was done to a sequence stays. A commit also waits until it is on disk.
    await run([{ sql: 'commit' }]).catch(() => {
      lease.mustClose = true
    })
    if (!own) lease.release()
  }
}

/** `work` is told the transaction's `statement_timeout`. `onCommit` must not fail. */
async function inTransaction<T>(
  executor: PoolExecutor,
  signal: AbortSignal,
  work: (lease: Lease, timeoutMs: number) => Promise<T>,
  onCommit: (lease?: Lease) => Promise<void>,
): Promise<T> {
  const { statementMs } = executor.pool.limits
  const lease = await executor.pool.lease('hold', signal, executor.caller)
  let result: T | undefined
  let doubt: CommitInDoubt
  try {
    // Defaults and triggers get the database's own time zone, as under any other writer.
    const opening = [
      { sql: 'begin' },
      executor.setupFor(lease),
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
    await roundTrip(lease, [...opening, readTimeout], { signal, timeoutMs: statementMs })
    result = await work(lease, timeoutMs)
    await commit(lease, signal, statementMs)
    await onCommit(lease)
    return result
  } catch (error) {
    lease.mustClose = true
    if (!(error instanceof CommitInDoubt)) throw await giveUp(lease, error)
    doubt = error
  } finally {
    lease.release()
  }
  // This needs a connection, and the pool may have had only that one.
  await confirmCommit(executor.pool, doubt)
  await onCommit()
  return result as T
}

/** Stops the work of a failed import, and gives the error to report. */
async function giveUp(lease: Lease, error: unknown): Promise<unknown> {
  const ending = lease.endedBy()
  if (ending instanceof pg.DatabaseError) return explainDatabaseError(ending)
  // Closing the connection rolls back, but a backend that waits for a lock would not notice.
  await lease.cancel()
  return error
}

/**
 * PostgreSQL's categories of numbers, dates, booleans, intervals, network addresses, arrays, ranges
 * and geometry.
 */
const WORDLESS_CATEGORIES = 'NDBTIARG'

/** A table's columns, as the reader of a file needs to know them. */
function expectedFields({ columns }: Table): ExpectedField[] {
  return columns.map(({ name, nullable, generated, type }) => ({
    name,
    nullable,
    generated,
    wordless: WORDLESS_CATEGORIES.includes(type.category) || type.name === 'uuid',
  }))
}
