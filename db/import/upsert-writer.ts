// The table must end up as if each record had been its own INSERT … ON CONFLICT, in the file's order.
// Many records to a statement are several times faster, but such a statement fails if it has a key
// twice, and cannot say which record was refused. So a batch that fails is taken back, and then
// written a record at a time.
import pg from 'pg'
import { RowstreamError } from '../../core/errors.js'
import type { Table } from '../catalog/tables.js'
import { eachRow } from '../connection/executor.js'
import { setLocal } from '../connection/local-settings.js'
import type { Lease } from '../connection/pool.js'
import { roundTrip } from '../connection/round-trip.js'
import type { Statement } from '../connection/statement.js'
import { arrayText } from '../sql/array-text.js'
import type { Conflict } from './conflict.js'
import { givenColumns, insertSql } from './insert-sql.js'
import { fitsInArrays, mergeSql } from './merge-sql.js'
import type { Values } from './record-reader.js'
import { insertRefusal } from './refusal.js'

/** What one statement did. */
interface Outcome {
  records: number
  /** Whether one that borrowed from a row did not conflict with it, and so was inserted. */
  missed: boolean
  /** Inserted or updated. */
  written: number
  /** How many rows it set out to update. A trigger may have turned some down. */
  merges: number
}

// Updates are counted in a setting. RETURNING xmax would do only for a plain table, and would
// need the right to read it.
const COUNTER = 'rowstream.merges'
const MERGES = `pg_catalog.current_setting('${COUNTER}')`
const COUNT_MERGE = `${setLocal(COUNTER, `(${MERGES}::int + 1)::text`)} is not null`
const RESET_COUNTER = setLocal(COUNTER, "'0'")

const MAX_PARAMETERS = 2000
/** Bad data, a constraint, a key twice, a policy, a check option, a limit, or a trigger's error. */
const DUE_TO_A_RECORD = /^(2[123]|42501|44|54|P0)/

function isDueToRecord(error: unknown): boolean {
  const { cause } = error as Error
  if (!(cause instanceof pg.DatabaseError)) return false
  return DUE_TO_A_RECORD.test(cause.code ?? '') || cause.routine === 'exec_stmt_raise'
}

/** Nothing if triggers turned rows down, and those may have been of either kind. */
function updatedBy({ records, written, merges }: Outcome): number | undefined {
  if (merges === records) return written
  return merges === 0 || written === records ? merges : undefined
}

function haveSameFields(a: Values, b: Values): boolean {
  for (let index = 0; index < a.length; index++) {
    if ((a[index] === undefined) !== (b[index] === undefined)) return false
  }
  return true
}

/** Neighbours that have the same fields, as many as one statement takes. */
function runsOf(records: Values[]): Values[][] {
  const runs: Values[][] = []
  let room = 0
  for (const values of records) {
    const run = runs[runs.length - 1]
    if (room > 0 && haveSameFields(run[0], values)) {
      run.push(values)
    } else {
      runs.push([values])
      const width = givenColumns(values).length
      room = width === 0 ? 1 : Math.floor(MAX_PARAMETERS / width)
    }
    room--
  }
  return runs
}

type Write = (run: Values[]) => Statement

function valuesOf(run: Values[], given: readonly number[]): (string | null)[] {
  const values: (string | null)[] = []
  for (const record of run) for (const index of given) values.push(record[index] ?? null)
  return values
}

function arraysOf(run: Values[], given: readonly number[]): string[] {
  return given.map((index) => arrayText(run.map((record) => record[index])))
}

/** Writes records whose keys may be in the table already. */
export class UpsertWriter {
  inserted = 0
  updated = 0
  #records = 0

  constructor(
    private readonly lease: Lease,
    private readonly table: Table,
    private readonly conflict: Conflict,
    private readonly signal: AbortSignal,
  ) {}

  async write(records: Values[]): Promise<void> {
    const outcomes = (await this.#writeTogether(records)) ?? (await this.#writeSingly(records))
    for (const outcome of outcomes) {
      const updated = updatedBy(outcome) as number
      this.updated += updated
      this.inserted += outcome.written - updated
    }
    this.#records += records.length
  }

  /** Each `write` has waited for the database. */
  async end(): Promise<void> {}

  /** Nothing if it had to be taken back. */
  async #writeTogether(records: Values[]): Promise<Outcome[] | undefined> {
    const outcomes: Outcome[] = []
    // The savepoint of the batch before ends here, which spares a round trip.
    const release = this.#records > 0 ? [{ sql: 'release savepoint batch' }] : []
    try {
      await this.#run([
        ...release,
        { sql: `select ${RESET_COUNTER}` },
        { sql: 'savepoint batch' },
        ...this.#statements(runsOf(records), outcomes),
      ])
      const isClear = (outcome: Outcome): boolean =>
        updatedBy(outcome) !== undefined && !outcome.missed
      if (outcomes.every(isClear)) return outcomes
    } catch (error) {
      if (!isDueToRecord(error)) throw insertRefusal(error, this.table)
    }
    await this.#run([{ sql: 'rollback to savepoint batch' }])
    return undefined
  }

  async #writeSingly(records: Values[]): Promise<Outcome[]> {
    const outcomes: Outcome[] = []
    const runs = records.map((values) => [values])
    try {
      await this.#run(this.#statements(runs, outcomes))
    } catch (error) {
      const done = outcomes.length
      throw insertRefusal(error, this.table, records[done], this.#records + done + 1)
    }
    const missed = outcomes.findIndex((outcome) => outcome.missed)
    if (missed < 0) return outcomes
    throw new RowstreamError(
      'BAD_RECORD',
      `Record ${this.#records + missed + 1} has the key of a row, but would be inserted beside it.`,
      { hint: 'A trigger may change its key. Give the record all of its fields.' },
    )
  }

  /** They add to `outcomes` as they are run. */
  #statements(runs: Values[][], outcomes: Outcome[]): Statement[] {
    const writes = new Map<string, Write>()
    const done = { missed: false, written: 0 }
    return runs.flatMap((run): Statement[] => {
      const given = givenColumns(run[0])
      const shape = `${run.length} ${given.join()}`
      const write = writes.get(shape) ?? this.#write(given, run.length, done)
      writes.set(shape, write)
      const sink = eachRow(([merges]) => {
        outcomes.push({ records: run.length, ...done, merges: Number(merges) })
      })
      return [write(run), { sql: `select ${MERGES}, ${RESET_COUNTER}`, reusable: true, sink }]
    })
  }

  /** Its statements note in `done` what they did. */
  #write(given: number[], rowCount: number, done: Pick<Outcome, 'missed' | 'written'>): Write {
    const { table, conflict } = this
    const borrowed = conflict.borrowed(given)
    if (borrowed.length === 0) {
      const sql = `${insertSql(table, given, rowCount)} ${conflict.clause(given, COUNT_MERGE)}`
      const onComplete = (tag: string): void => {
        done.missed = false
        done.written = Number(tag.slice(tag.lastIndexOf(' ')))
      }
      return (run) => ({ sql, values: valuesOf(run, given), onComplete })
    }
    // A record alone has a parameter for each field, by which an error names that field.
    const inArrays = rowCount > 1 && fitsInArrays(table, given)
    const counting = { condition: COUNT_MERGE, merges: MERGES }
    const sql = mergeSql({ table, conflict, given, borrowed, rowCount, inArrays, ...counting })
    const sink = eachRow((row) => {
      const [borrowers, conflicts, others] = row.map(Number)
      done.missed = borrowers > conflicts
      done.written = borrowers + others
    })
    return (run) => ({ sql, values: (inArrays ? arraysOf : valuesOf)(run, given), sink })
  }

  #run(statements: Statement[]): Promise<void> {
    return roundTrip(this.lease, statements, { signal: this.signal, timeoutMs: 0 })
  }
}
