// What must stay true: a caller reads PostgreSQL's own words only if they are about the caller's own
// text. An error that arises while rows are read may quote any value or name that a view, a policy or
// a function touches.

import type pg from 'pg'
import { RowstreamError, shown } from '../../core/errors.js'
import { POSITION_LABEL } from '../../core/query/pairs.js'
import { overfilled } from './fill-limit.js'

/** The parts of a statement that a caller wrote. */
export interface CallerInput {
  /** As a message names them. */
  label: string
  /** Set if they cast the values of rows. */
  casts?: boolean
  /** Set if the statement holds nothing else, so that any error is about them. */
  readsNoRows?: boolean
}

/** For a statement that only tries out something in `select`. */
export const TRIAL_OF_SELECT: CallerInput = { label: 'select', readsNoRows: true }

/** A statement with what the caller contributed to it, so that an error can be traced to that. */
export interface TracedStatement {
  sql: string
  values?: readonly unknown[]
  /** By parameter index: where in the request the value came from. */
  labels?: readonly (string | undefined)[]
  /** For an error that names no parameter. */
  callerInput?: CallerInput
  /** Set if it failed as its values were bound, on a server that would not say so. */
  mayBeOfValue?: boolean
}

/** Bad data, bad syntax or types, unsupported features, and statements past PostgreSQL's limits. */
const REQUEST_CAN_CAUSE = /^(22|42|0A|54|3F)/
/** The last line of an error's context, as in `unnamed portal parameter $2 = '...'`. */
const FAILED_TO_BIND = /(?:^|\n)[^\n$:"]*\$(\d+)(?: = '.*')?$/s
const TOO_MANY_COLUMNS = '54011'
const SYNTAX_ERROR = '42601'

/** By SQLSTATE: what a filter or an order can cause as it runs, in words that quote nothing. */
const WHILE_RUNNING: Record<string, string | undefined> = {
  '2201B': 'invalid regular expression',
  '22025': 'a LIKE pattern must not end with the escape character',
  [SYNTAX_ERROR]: 'syntax error in a tsquery',
  '42883': 'values of this type cannot be compared',
  '42P22': 'the collation of the text cannot be determined',
  '0A000': 'that is not supported for this type or collation',
  '54001': 'the request is too complex',
}

/** The index of the value that PostgreSQL could not read, if that is what went wrong. */
export function refusedParameter({
  where = '',
  internalQuery,
}: pg.DatabaseError): number | undefined {
  const number = internalQuery ? undefined : FAILED_TO_BIND.exec(where)?.[1]
  return number === undefined ? undefined : Number(number) - 1
}

/** Nothing if the caller is not to blame. */
export function callersMistake(
  error: pg.DatabaseError,
  statement: TracedStatement,
): RowstreamError | undefined {
  const { code: state = '', message } = error
  if (state === TOO_MANY_COLUMNS) {
    const hint = 'Ask for fewer fields. Those of the order and the key count too.'
    return new RowstreamError('BAD_QUERY', `In select: ${message}.`, { cause: error, hint })
  }
  const ofFill = isBadData(error) && statement.callerInput ? overfilled(error) : undefined
  if (ofFill) return ofFill
  const [place, problem] = REQUEST_CAN_CAUSE.test(state) ? placeAndProblem(error, statement) : []
  if (place === undefined || problem === undefined) return undefined
  const code = isBadData(error) ? 'BAD_VALUE' : 'BAD_QUERY'
  const text = `In ${place}: ${problem}.`
  return new RowstreamError(place === POSITION_LABEL ? 'BAD_AFTER' : code, text, { cause: error })
}

function placeAndProblem(
  error: pg.DatabaseError,
  { sql, values = [], labels = [], callerInput, mayBeOfValue }: TracedStatement,
): [place?: string, problem?: string] {
  const { code: state = '', message, position } = error
  const refused = refusedParameter(error)
  if (refused !== undefined) {
    // The other errors would tell a missing schema from a forbidden one.
    const isMalformed = isBadData(error) || state === SYNTAX_ERROR
    const noSuchName = `${shown(String(values[refused]))} names nothing that can be used here`
    const label = labels[refused] ?? (callerInput?.readsNoRows ? callerInput.label : undefined)
    return [label, isMalformed ? message : noSuchName]
  }
  if (position) {
    // A type error points at an operator just before its value.
    const next = /^[^$"]{0,40}\$(\d+)/.exec([...sql].slice(Number(position) - 1).join(''))
    return [(next && labels[Number(next[1]) - 1]) || callerInput?.label, message]
  }
  if (callerInput?.readsNoRows) return [callerInput.label, message]
  const places = [...new Set(labels)].filter((label) => label !== undefined)
  if (mayBeOfValue && isBadData(error) && places.length > 0) {
    return [places.join(' or '), 'a value is not valid for its type']
  }
  if (WHILE_RUNNING[state]) return [callerInput?.label, WHILE_RUNNING[state]]
  if (!callerInput?.casts || !isBadData(error)) return []
  return ['select', 'a row has a value that cannot be cast to that type']
}

function isBadData({ code }: pg.DatabaseError): boolean {
  return code?.startsWith('22') ?? false
}
