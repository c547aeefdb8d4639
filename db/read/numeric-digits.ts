import type { Column } from '../../core/rows/row-layout.js'
import { describeTyped } from '../catalog/column-types.js'
import type { Executor } from '../connection/executor.js'
import { fromClause, numbered, type Selection } from '../sql/selection.js'

const NUMERIC_TYPES = ['numeric', '_numeric']
/** A type modifier counts from here. One that is lower stands for none. */
const FIRST_MODIFIER = 4

/**
 * By output column: the precision and scale of a `numeric(p, s)`. PostgreSQL follows them through
 * domains, views and subqueries, and states them only on the wire.
 */
export async function numericDigits(
  executor: Executor,
  selection: Selection,
  signal: AbortSignal,
): Promise<Column['digits'][]> {
  const { columns } = selection
  const areNumeric = columns.map(({ type }) => NUMERIC_TYPES.includes(type.name))
  if (!areNumeric.includes(true)) return []
  const sql = `select ${numbered(columns.map((column) => column.sql))} ${fromClause(selection)}`
  const fields = await describeTyped(executor, { sql, blame: selection.blame }, signal)
  return fields.map(({ modifier }, index) => (areNumeric[index] ? digitsOf(modifier) : undefined))
}

/** The precision is the upper half, and the scale a signed number in the lowest 11 bits. */
function digitsOf(modifier = -1): Column['digits'] {
  if (modifier < FIRST_MODIFIER) return undefined
  const bits = modifier - FIRST_MODIFIER
  return { precision: bits >> 16, scale: (bits << 21) >> 21 }
}
