import type pg from 'pg'
import { hasCode, RowstreamError } from '../../core/errors.js'
import { callersMistake, refusedParameter, type TracedStatement } from './callers-mistake.js'
import { SilentConnection } from './silence-watch.js'

/**
 * Connection exceptions, shutdowns, and a standby's conflict with recovery: another try may work.
 */
const TRANSIENT = /^(08(?!P01)|57P0|53300|40001)/
/** What a statement meets when its tables changed after they were looked up. */
const STALE = ['42P01', '42703']

const QUOTED = /"(.*)"/s
const BAD_JSON = /^JSON data, line \d+: (?:\.{3})?(.*?)(?:\.{3})?$/

const LOCK_TIMEOUT = '55P03'
/** By SQLSTATE: the database's own time limits, other than `statement_timeout`. */
const TIMEOUTS: Record<string, string | undefined> = {
  [LOCK_TIMEOUT]: "The statement waited for a lock for longer than the database's lock_timeout.",
  '25P03':
    'The database ended the transaction, which was idle for longer than its idle_in_transaction_session_timeout.',
  '25P04': 'The database ended the transaction, which lasted longer than its transaction_timeout.',
}

/** Not by its class: an application's pool may come from another copy of `pg`. */
export function isDatabaseError(error: unknown): error is pg.DatabaseError {
  return error instanceof Error && 'severity' in error && 'code' in error && 'routine' in error
}

/**
 * For a statement that takes on a role. One that does not exist is refused like one that is not
 * granted.
 */
export function explainRoleError(error: unknown, role: string): unknown {
  const cause = databaseCause(error)
  if (!cause || !['22023', '42501', '42704'].includes(cause.code ?? '')) return error
  return new RowstreamError('FORBIDDEN', `The database refused the role ${JSON.stringify(role)}.`, {
    cause,
  })
}

export function wentSilent(error: unknown): boolean {
  return error instanceof RowstreamError && error.cause instanceof SilentConnection
}

const DEADLOCK = '40P01'

/** Whether a read that failed so may well work a moment later. */
export function isRetryable(error: unknown): boolean {
  if (hasCode(error, 'DATABASE_UNAVAILABLE', 'DATABASE_BUSY')) return true
  return [LOCK_TIMEOUT, DEADLOCK].includes(databaseCause(error)?.code ?? '')
}

export function unavailable(cause: unknown): RowstreamError {
  return new RowstreamError('DATABASE_UNAVAILABLE', 'The database cannot be reached.', { cause })
}

/**
 * PostgreSQL 13 does not say which value failed to bind, but its message quotes the bad text. This
 * gives such an error the context that later versions do. Of bad JSON, the context has a piece.
 */
export function nameRefusedValue(error: Error, values: readonly unknown[] = []): void {
  if (!isDatabaseError(error) || error.position) return
  const [, quoted] = (error.where ? BAD_JSON.exec(error.where) : QUOTED.exec(error.message)) ?? []
  if (quoted === undefined) return
  let index = values.indexOf(quoted)
  // It may be an element of an array, or a bound of a range.
  if (index < 0 && quoted !== '') {
    index = values.findIndex((value) => typeof value === 'string' && value.includes(quoted))
  }
  if (index >= 0) error.where = `unnamed portal parameter $${index + 1}`
}

/** Turns PostgreSQL's error into one that is safe to show. Other errors pass unchanged. */
export function explainDatabaseError(error: unknown, statement?: TracedStatement): unknown {
  if (error instanceof SilentConnection) return unavailable(error)
  if (!isDatabaseError(error)) return error
  const state = error.code ?? ''
  const options = { cause: error }
  const timeout = TIMEOUTS[state]
  if (timeout) return new RowstreamError('STATEMENT_TIMEOUT', timeout, options)
  if (TRANSIENT.test(state) || error.severity === 'FATAL') return unavailable(error)
  // A `regclass` value can name a table that is missing, or in a forbidden schema.
  const inValue = refusedParameter(error) !== undefined
  if (state === '42501' && !inValue) {
    const message = 'The database refused: permission denied for something that the query needs.'
    return new RowstreamError('FORBIDDEN', message, options)
  }
  if (state === '25006') {
    return new RowstreamError(
      'READ_ONLY',
      'The query tried to write, and reads are read-only.',
      options,
    )
  }
  if (state === '57014') {
    return new RowstreamError('STATEMENT_TIMEOUT', 'The database cancelled the statement.', options)
  }
  if (state === '55000' && error.routine === 'ExecOpenScanRelation') {
    return new RowstreamError(
      'DATABASE_ERROR',
      'The query reads a materialized view that has not been populated.',
      { ...options, hint: 'Run REFRESH MATERIALIZED VIEW on it.' },
    )
  }
  if (state === '21000') {
    return new RowstreamError(
      'DATABASE_ERROR',
      'A subquery, or a view that is embedded as one row, gave several rows.',
      options,
    )
  }
  if (isStoredInAnotherEncoding(error)) {
    const hint =
      'An SQL_ASCII database keeps text as it was sent. Name its encoding in the database URL, as in client_encoding=LATIN1.'
    return new RowstreamError('DATABASE_ERROR', 'The database holds text that is not UTF-8.', {
      ...options,
      hint,
    })
  }
  // The routine is where a prepared statement finds that its columns have changed.
  if ((STALE.includes(state) && !inValue) || error.routine === 'RevalidateCachedQuery') {
    return schemaChanged(error)
  }
  return (
    (statement && callersMistake(error, statement)) ??
    new RowstreamError('DATABASE_ERROR', 'The database could not run the query.', options)
  )
}

/**
 * Rowstream sends only UTF-8, so bad bytes that are in no parameter, and are no NUL, come from the
 * database.
 */
function isStoredInAnotherEncoding({ code, where, message }: pg.DatabaseError): boolean {
  return code === '22021' && where === undefined && /"UTF8".*0x[89a-f]/.test(message)
}

export function schemaChanged(cause?: unknown): RowstreamError {
  return new RowstreamError(
    'SCHEMA_CHANGED',
    'A table or column of the query is missing or has changed.',
    { cause },
  )
}

/** PostgreSQL's own error, if that is what `error` is or explains. */
export function databaseCause(error: unknown): pg.DatabaseError | undefined {
  const cause = error instanceof RowstreamError ? error.cause : error
  return isDatabaseError(cause) ? cause : undefined
}

/** Whether looking the tables up again might cure `error`. */
export function mayBeStale(error: unknown): boolean {
  if (!(error instanceof RowstreamError)) return false
  return [
    'SCHEMA_CHANGED',
    'UNKNOWN_COLUMN',
    'UNKNOWN_RELATIONSHIP',
    'AMBIGUOUS_RELATIONSHIP',
    'BAD_QUERY',
    'BAD_VALUE',
    'BAD_AFTER',
    'NOT_RESUMABLE',
    'NOT_TRACKED',
  ].includes(error.code)
}
