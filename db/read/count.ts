import { eachRow } from '../link.js'
import type { Statement } from '../wire/exchange.js'
import type { PlanNode } from './choose-paging.js'
import { type Selection, whereClause } from './selection.js'

/** Up to here an estimated count is exact. */
const EXACT_UP_TO = 10_000

/** Statements that report the selection's total, if it asks for one. */
export function countStatements({ count, from, where, parameters, blame }: Selection): Statement[] {
  if (!count) return []
  const rows = `from ${from}${whereClause(where)}`
  const statement = (sql: string, onValue: (value: string) => void): Statement =>
    ({ sql, ...parameters, blame, sink: eachRow(([value]) => onValue(value as string)) })
  const planned = (onRows: (rows: number) => void): Statement =>
    statement(`explain (format json) select ${rows}`, (json) => onRows((JSON.parse(json) as { Plan: PlanNode }[])[0].Plan['Plan Rows']))

  if (count.mode === 'exact') return [statement(`select count(*) ${rows}`, (total) => count.onTotal({ rows: Number(total), exact: true }))]
  if (count.mode === 'planned') return [planned((estimate) => count.onTotal({ rows: estimate, exact: false }))]
  let counted = 0
  return [
    statement(`select count(*) from (select ${rows} limit ${EXACT_UP_TO + 1}) as some_rows`, (total) => (counted = Number(total))),
    planned((estimate) => count.onTotal(counted > EXACT_UP_TO ? { rows: Math.max(counted, estimate), exact: false } : { rows: counted, exact: true })),
  ]
}
