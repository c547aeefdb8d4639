// What must stay true: rows in no promised order are read by one statement, and never taken up in
// the middle, by a position or by an offset. A second statement may find them in another order.

import { RowstreamError } from '../../core/errors.js'
import type { QueryTree } from '../../core/query/tree.js'
import { TEXT } from '../catalog/column-types.js'
import type { Executor } from '../connection/executor.js'
import { type Expression, type OrderTerm, type SelectClauses, textOf } from './selection.js'

/** Takes the order away, unless the read needs one for its own sake. */
export function inAnyOrder(
  clauses: SelectClauses,
  { watched }: QueryTree,
  executor: Executor,
): SelectClauses {
  if (clauses.offset) {
    throw new RowstreamError(
      'BAD_QUERY',
      '_order=any cannot go with an offset, or a Range that skips rows: each request may find them in another order.',
      { hint: 'Leave _order out, to page through the rows.' },
    )
  }
  // Another dialect's driver holds all rows of a statement in memory, so it must go by pages.
  if (!executor.stream) return clauses
  if (!watched) return { ...clauses, order: [], unique: false }
  return clauses.unique ? clauses : { ...clauses, order: clauses.columns.map(byText) }
}

/** Any type can be ordered so, and rows that tie look the same. */
function byText({ sql }: Expression): OrderTerm {
  return {
    sql: `(${textOf(sql)}) collate "C"`,
    type: TEXT,
    nullable: true,
    descending: false,
    nullsFirst: false,
  }
}
