// Another dialect's driver would hold all of one statement's rows in memory, so it always reads in
// pages. No check can share a page's transaction there. So only the last page has one, and the
// catalog's history vouches for the rest.

import { RowstreamError } from '../../../core/errors.js'
import { relationStates } from '../../catalog/relation-states.js'
import { eachRow, type Executor, type RunOptions, type TextRow } from '../../connection/executor.js'
import type { Statement } from '../../connection/statement.js'
import { ONE_PAGE_ROWS, type Paging } from '../../read/choose-paging.js'
import { UNCUT_PAGE_ROWS } from '../../read/page-sizer.js'
import { type AfterPage, type Surveyed, TableGuard, withLocked } from '../../read/table-guard.js'
import type { Selection } from '../../sql/selection.js'
import { lockTables } from '../../sql/table-locks.js'

export async function foreignPaging(
  executor: Executor,
  selection: Selection,
  signal?: AbortSignal,
): Promise<Required<Omit<Paging, 'expectsMany'>>> {
  refuseUnsteadyGroups(selection)
  const relations = await survey(executor, lockTables(selection), undefined, { signal })
  const states = new Map(relations.map(([oid, state]) => [oid, state]))
  const guard = (): TableGuard => new ForeignGuard(executor, selection, { states })
  return { strategy: 'pages', disable: [], maxPageRows: UNCUT_PAGE_ROWS, guard }
}

/** Such groups have a key, but no order that the next page would find again. */
function refuseUnsteadyGroups({ grouped, unique, source, limit = Infinity }: Selection): void {
  if (!grouped || unique || source.keys.length === 0 || limit <= ONE_PAGE_ROWS) return
  throw new RowstreamError(
    'NOT_SUPPORTED',
    'This route cannot order all groups by a sum or an average of floats.',
    {
      hint: `Cast the values first, as in column::numeric.sum(), or set a limit up to ${ONE_PAGE_ROWS}.`,
    },
  )
}

class ForeignGuard extends TableGuard {
  protected override readonly survey = survey

  override afterRows(): Statement[] {
    return []
  }

  protected override needsSurvey({ isLast }: AfterPage): boolean {
    return isLast
  }
}

/** In one statement, since two may get two connections. */
async function survey(
  executor: Executor,
  statement: Statement,
  known: readonly string[] | undefined,
  options: RunOptions,
): Promise<Surveyed[]> {
  const rows: TextRow[] = []
  // The condition is worked out before the locks are read.
  const hasRun = `and (select count(made.*) from (${statement.sql}) as made) >= 0`
  const oids = withLocked(`'{${known ?? ''}}'::oid[]`, hasRun)
  const sql = relationStates(oids, { history: true, origin: known !== undefined })
  await executor.run([{ ...statement, sql, sink: eachRow((row) => rows.push(row)) }], options)
  return rows as Surveyed[]
}
