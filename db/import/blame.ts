// PostgreSQL says which row of a COPY it refused, or only which key. The user needs the line of the
// file and the field. This works those out without keeping the records; where it no longer knows
// the line, it names none.
import pg from 'pg'
import type { Table } from '../catalog/tables.js'
import { explainDatabaseError, unavailable } from '../connection/database-errors.js'
import { type ErrorCode, RowstreamError } from '../../core/errors.js'
import { type Executor, queryJson } from '../connection/executor.js'
import type { Values } from './record-reader.js'
import type { Refusal } from './refusal.js'
import { BadValue } from './upload.js'

interface Constraint {
  name: string
  foreign: boolean
  columns: string[]
}

const CONSTRAINTS = `
  select coalesce(json_agg(json_build_object(
    'name', name,
    'foreign', is_foreign,
    'columns', array(
      select attname
      from unnest(numbers) with ordinality as k (number, nth)
      join pg_attribute on attrelid = $1 and attnum = number
      order by nth)
  )), '[]')::text
  from (
    select conname, contype = 'f', conkey from pg_constraint where conrelid = $1
    union all
    select relname, false, indkey::int2[]
    from pg_index join pg_class on pg_class.oid = indexrelid
    where indrelid = $1 and indisunique
  ) as constraints (name, is_foreign, numbers)`

/**
 * PostgreSQL reports on a record long before this many more have been sent, except for a foreign
 * key.
 */
const MAX_REMEMBERED = 100_000
const MAX_KEY_LENGTH = 200
const MAX_MESSAGE_LENGTH = 500
/** The values in a detail such as `Key (id)=(7) already exists.` */
const KEY_IN_DETAIL = /\)=\((.*)\)/s

/** An error's context, if it arose in a trigger or another function. */
const IN_FUNCTION = /^(PL\/\w+|SQL) /m
/** PostgreSQL's translations have marks of their own. */
const QUOTATION_MARK = /["«»„“”「]/

// These match the start of an SQLSTATE.
/** A wrong kind of object, a view that cannot be written, or a missing feature. */
const CANNOT_IMPORT = /^(42809|55000|0A000)/
/** A unique, exclusion or foreign key violation, or a deadlock. */
const CONFLICT = /^(23505|23P01|23503|40P01)/
/** Bad data, another constraint, a view's check option, a size limit, or PL/pgSQL's error. */
const BAD_RECORD = /^(22|23|44|54|P0)/
const NO_PRIVILEGE = '42501'
const UNTRANSLATABLE = '22P05'
const NO_SUCH_KEY = '42P10'
const LOCK_TIMEOUT = '55P03'

/** Nothing if the records are not to blame. */
function codeOf({ code: state = '', routine }: pg.DatabaseError): ErrorCode | undefined {
  if (CONFLICT.test(state)) return 'CONFLICT'
  if (BAD_RECORD.test(state)) return 'BAD_RECORD'
  if (state === NO_PRIVILEGE) return 'FORBIDDEN'
  // A trigger may raise any state it likes.
  return routine === 'exec_stmt_raise' ? 'BAD_RECORD' : undefined
}

/**
 * Remembers enough about the records sent to say which one PostgreSQL refused, in bounded memory.
 */
export class RecordBlame {
  /** Pairs of a record and its line, wherever the distance between the two changes. */
  readonly #marks: number[] = []
  /**
   * Foreign keys are checked only when a COPY ends, so the first record with each value is kept.
   */
  readonly #references: {
    name: string
    indexes: number[]
    firstUse: Map<string, { record: number; line: number }>
  }[]

  private constructor(
    private readonly table: Table,
    private readonly constraints: Constraint[],
  ) {
    this.#references = constraints
      .filter(({ foreign }) => foreign)
      .map(({ name, columns }) => ({
        name,
        indexes: columns.map((wanted) =>
          table.columns.findIndex((column) => column.name === wanted),
        ),
        firstUse: new Map(),
      }))
  }

  static async of(executor: Executor, table: Table, signal: AbortSignal): Promise<RecordBlame> {
    return new RecordBlame(
      table,
      await queryJson(executor, { sql: CONSTRAINTS, values: [String(table.oid)] }, { signal }),
    )
  }

  note(records: Values[], lines: number[], before: number): void {
    const marks = this.#marks
    // A mark is two numbers. At twice as many marks as are needed, the older half goes.
    if (marks.length > 4 * MAX_REMEMBERED) marks.splice(0, 2 * MAX_REMEMBERED)
    lines.forEach((line, index) => {
      const record = before + index + 1
      const lastRecord = marks[marks.length - 2]
      const lastLine = marks[marks.length - 1]
      if (line - lastLine !== record - lastRecord) marks.push(record, line)
      for (const { indexes, firstUse } of this.#references) {
        const key = indexes.map((column) => records[index][column]).join(', ')
        // A slice of the upload's text would keep all of that text alive, so the key is copied.
        if (firstUse.size < MAX_REMEMBERED && key.length < MAX_KEY_LENGTH && !firstUse.has(key)) {
          firstUse.set(Buffer.from(key).toString(), { record, line })
        }
      }
    })
  }

  explain({ cause, record, column }: Refusal): unknown {
    if (!(cause instanceof pg.DatabaseError)) {
      return cause instanceof RowstreamError ? cause : unavailable(cause)
    }
    const { code: state = '', constraint, detail = '', where = '' } = cause
    const inFunction = IN_FUNCTION.test(where)
    const isAboutValue = column !== undefined && !inFunction
    const message = isAboutValue ? cause.message : this.#withoutOthersNames(cause)
    if (CANNOT_IMPORT.test(state)) {
      return new RowstreamError(
        'NOT_SUPPORTED',
        `The database cannot import into this: ${message}.`,
        { cause },
      )
    }
    if (state === NO_SUCH_KEY && cause.routine === 'infer_arbiter_indexes') {
      const problem = 'The columns in on_conflict are not those of a unique key of the table.'
      return new RowstreamError('BAD_QUERY', problem, { cause })
    }
    if (state === LOCK_TIMEOUT) {
      return new RowstreamError('STATEMENT_TIMEOUT', 'The import waited too long for a lock.', {
        cause,
      })
    }
    const code = codeOf(cause)
    if (!code) return explainDatabaseError(cause)
    const key = KEY_IN_DETAIL.exec(detail)?.[1] ?? ''
    const place =
      record === undefined
        ? this.#references.find(({ name }) => name === constraint)?.firstUse.get(key)
        : { record, line: this.#lineOf(record) }
    const named = this.table.columns.find(({ name }) => name === cause.column)?.name
    const field = column ?? named ?? this.#columnsOf(constraint)
    const shownKey =
      code === 'CONFLICT' && key && !inFunction ? ` (${key.slice(0, MAX_KEY_LENGTH)})` : ''
    const problem = message.slice(0, MAX_MESSAGE_LENGTH) + shownKey
    return new BadValue(problem, code).at({ ...place, field })
  }

  /**
   * A view, a policy or a trigger may reach tables and values that the caller must not know of. So
   * a message is cut where it first quotes anything but a name of this table.
   */
  #withoutOthersNames({ code, routine, message }: pg.DatabaseError): string {
    // Whoever wrote a RAISE meant it to be read, and the other quotes only encodings and a character.
    if (routine === 'exec_stmt_raise' || code === UNTRANSLATABLE) return message
    if (code === NO_PRIVILEGE && routine !== 'ExecWithCheckOptions') {
      return 'permission denied for something that the import needs'
    }
    const own = [this.table, ...this.table.columns, ...this.constraints]
    const blanked = own.reduce(
      (text, { name }) => text.replaceAll(`"${name}"`, (quoted) => ' '.repeat(quoted.length)),
      message,
    )
    const firstQuote = blanked.search(QUOTATION_MARK)
    return firstQuote < 0 ? message : `${message.slice(0, firstQuote)}…`
  }

  #columnsOf(constraint: string | undefined): string | undefined {
    return this.constraints.find(({ name }) => name === constraint)?.columns.join(', ') || undefined
  }

  #lineOf(record: number): number | undefined {
    const at = this.#marks.findLastIndex((marked, index) => index % 2 === 0 && marked <= record)
    return at < 0 ? undefined : this.#marks[at + 1] + record - this.#marks[at]
  }
}
