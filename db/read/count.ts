import { eachRow, type Link, queryJson } from '../connection/link.js'
import type { Statement } from '../wire/exchange.js'
import type { PlanNode } from './query-plan.js'
import { type Selection, whereClause } from '../sql/selection.js'

/** Up to here an estimated count is exact. */
const EXACT_UP_TO = 10_000

const SOME_ROWS_ARE_HIDDEN = `select json_build_object('hidden', exists (
  select from pg_class
  where relrowsecurity and row_security_active(oid)
    or exists (select from pg_options_to_table(reloptions) where case when option_name = 'security_barrier' then option_value::bool end)))::text`

/** The planner's estimate comes from statistics of all rows, so it would tell of those that a policy or a view hides from the caller. */
async function mayEstimate(
  link: Link,
  { hidesRows }: Selection,
  signal?: AbortSignal,
): Promise<boolean> {
  if (hidesRows !== undefined) return !hidesRows
  // Any view may go by a token's role or claims.
  if (link.role !== '') return false
  const { hidden } = await link.cache.get('hidden rows', () =>
    queryJson<{ hidden: boolean }>(link, { sql: SOME_ROWS_ARE_HIDDEN }, { signal }),
  )
  return !hidden
}

/** Statements that report the selection's total, if it asks for one. */
export async function countStatements(
  link: Link,
  selection: Selection,
  signal?: AbortSignal,
): Promise<Statement[]> {
  const { count, from, where, parameters, blame } = selection
  if (!count) return []
  const rows = `from ${from}${whereClause(where)}`
  const statement = (sql: string, onValue: (value: string) => void): Statement => ({
    sql,
    ...parameters,
    blame,
    sink: eachRow(([value]) => onValue(value as string)),
  })
  const planned = (onRows: (rows: number) => void): Statement =>
    statement(`explain (format json) select ${rows}`, (json) =>
      onRows((JSON.parse(json) as { Plan: PlanNode }[])[0].Plan['Plan Rows']),
    )

  const exact = count.mode === 'exact' || !(await mayEstimate(link, selection, signal))
  if (exact)
    return [
      statement(`select count(*) ${rows}`, (total) =>
        count.onTotal({ rows: Number(total), exact: true }),
      ),
    ]
  if (count.mode === 'planned')
    return [planned((estimate) => count.onTotal({ rows: estimate, exact: false }))]
  let counted = 0
  return [
    statement(
      `select count(*) from (select ${rows} limit ${EXACT_UP_TO + 1}) as some_rows`,
      (total) => (counted = Number(total)),
    ),
    planned((estimate) =>
      count.onTotal(
        counted > EXACT_UP_TO
          ? { rows: Math.max(counted, estimate), exact: false }
          : { rows: counted, exact: true },
      ),
    ),
  ]
}
