// Finds the precision and scale of a result's columns, for a format whose numbers have them.

import type { Digits } from '../../core/rows/row-layout.js'
import { type ColumnType, describeTyped, digitsOf } from '../catalog/column-types.js'
import { type Executor, queryJson } from '../connection/executor.js'
import { fromClause, numbered, type Selection } from '../sql/selection.js'

const NUMERIC_TYPES = ['numeric', '_numeric']
/** `money` is an integer of 64 bits. */
const MONEY_PRECISION = 19

/** By output column. */
export async function columnDigits(
  executor: Executor,
  selection: Selection,
  signal: AbortSignal,
): Promise<(Digits | undefined)[]> {
  const declared = executor.speaksWire ? await declaredDigits(executor, selection, signal) : []
  const digits = []
  for (const [index, { type }] of selection.columns.entries()) {
    digits.push(declared[index] ?? (await impliedDigits(executor, type, signal)))
  }
  return digits
}

/** PostgreSQL follows them through domains, views and subqueries, and states them only on the wire. */
async function declaredDigits(
  executor: Executor,
  selection: Selection,
  signal: AbortSignal,
): Promise<(Digits | undefined)[]> {
  const { columns } = selection
  const areNumeric = columns.map(({ type }) => NUMERIC_TYPES.includes(type.name))
  if (!areNumeric.includes(true)) return []
  const sql = `select ${numbered(columns.map((column) => column.sql))} ${fromClause(selection)}`
  const fields = await describeTyped(executor, { sql, callerInput: selection.callerInput }, signal)
  return fields.map(({ modifier }, index) => (areNumeric[index] ? digitsOf(modifier) : undefined))
}

async function impliedDigits(
  executor: Executor,
  type: ColumnType,
  signal: AbortSignal,
): Promise<Digits | undefined> {
  const digits =
    type.name === 'money' ? await moneyDigits(executor, signal) : await type.findDigits?.()
  return digits && { ...digits, areImplied: true }
}

function moneyDigits(executor: Executor, signal: AbortSignal): Promise<Digits> {
  return executor.cache.get(`money digits ${executor.role}`, async () => {
    const sql = 'select scale(1::money::numeric)::text'
    return {
      precision: MONEY_PRECISION,
      scale: await queryJson<number>(executor, { sql }, { signal }),
    }
  })
}
