import type { CountMode } from '../../core/query/wanted-rows.js'
import { eachRow, type Executor, queryJson } from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import type { PlanNode } from '../sql/explain.js'
import { fromClause, type Selection, statementOf } from '../sql/selection.js'
import type { Read } from './read-options.js'

export interface Count {
  rows: number
  exact: boolean
}

/** Gives statements that count a selection's rows and report the result. */
export type Counter = (report: (count: Count) => void) => Statement[]

/** Up to here an estimated count is exact. */
const EXACT_UP_TO = 10_000

const IS_BARRIER = `exists (
  select from pg_options_to_table(reloptions)
  where case when option_name = 'security_barrier' then option_value::bool end)`

/** PostgreSQL's own views of statistics are barriers too, in every database. */
const SOME_ROWS_ARE_HIDDEN = `
  select json_build_object('hidden', exists (
    select from pg_class
    where relnamespace <> 'pg_catalog'::regnamespace
      and (relrowsecurity and row_security_active(oid) or ${IS_BARRIER})
  ))::text`

export async function counterFor(
  executor: Executor,
  selection: Selection,
  mode: CountMode,
  signal?: AbortSignal,
): Promise<Counter> {
  const from = fromClause(selection)
  const statement = (sql: string, onValue: (value: string) => void): Statement => ({
    ...statementOf(selection, sql),
    sink: eachRow(([value]) => onValue(value as string)),
  })
  const estimate = (onRows: (rows: number) => void): Statement =>
    statement(`explain (format json) select ${from}`, (json) => {
      const [{ Plan: plan }] = JSON.parse(json) as { Plan: PlanNode }[]
      onRows(plan['Plan Rows'])
    })

  if (mode === 'exact' || !(await mayEstimate(executor, selection, signal))) {
    return (report) => [
      statement(`select count(*) ${from}`, (rows) => report({ rows: Number(rows), exact: true })),
    ]
  }
  if (mode === 'planned') return (report) => [estimate((rows) => report({ rows, exact: false }))]
  return (report) => {
    let counted = 0
    const countSome = statement(
      `select count(*) from (select ${from} limit ${EXACT_UP_TO + 1}) as some_rows`,
      (rows) => {
        counted = Number(rows)
      },
    )
    const conclude = estimate((planned) => {
      const exact = counted <= EXACT_UP_TO
      report({ rows: exact ? counted : Math.max(counted, planned), exact })
    })
    return [countSome, conclude]
  }
}

/**
 * Which of the counted rows a read gives, from 0. Only an exact count tells, and only of a read
 * from the start.
 */
export function rangeOf(
  count: Count,
  read: Read & { askedLimit?: number },
): { first: number; last: number } | undefined {
  if (!count.exact || read.options.after !== undefined) return undefined
  const first = read.selection.offset ?? 0
  const last = Math.min(count.rows, first + (read.askedLimit ?? Infinity)) - 1
  return first <= last ? { first, last } : undefined
}

/**
 * The planner's estimate comes from statistics of all rows, so it would tell of those that a policy
 * or a view hides.
 */
async function mayEstimate(
  executor: Executor,
  { source, embedded }: Selection,
  signal?: AbortSignal,
): Promise<boolean> {
  const hiding = [source, ...embedded].map(({ hidesRows }) => hidesRows)
  if (hiding.includes(true)) return false
  if (!hiding.includes(undefined)) return true
  // Any view may go by a role, claims or settings, and on another dialect they are not known.
  if (executor.role !== '' || executor.hasSettings) return false
  const { hidden } = await executor.cache.get('hidden rows', () =>
    queryJson<{ hidden: boolean }>(executor, { sql: SOME_ROWS_ARE_HIDDEN }, { signal }),
  )
  return !hidden
}
