// Under row-level security or a security barrier, a comparison that is not leakproof, such as that
// of `numeric`, cannot be given to an index. Each page would then read all the rows before its own.
// So the planner is shown a later page, with a mark in place of each value of the key, and the
// marks are looked for among its index conditions.

import type { OrderTerm } from '../sql/selection.js'
import { rangesAfter } from './position.js'
import { mainPath, nodesOf, type PlanNode } from '../sql/explain.js'

export interface Probe {
  condition: string
  /** The mark that an index must be given, for the page to start at its key. */
  mark: string
}

/** A number that shows in a plan's conditions, and that no backend has for its id. */
const markOf = (term: number): string => String(2_147_400_000 + term)

/** One for each range of the order that starts at a value. */
export function probesFor(terms: readonly OrderTerm[]): Probe[] {
  const unknownValue = (term: number): string => {
    const { sql } = terms[term].type
    return `case when pg_catalog.pg_backend_pid() = ${markOf(term)} then null::${sql} else (select null::${sql}) end`
  }
  const positionWithoutNulls = terms.map(() => '')
  return rangesAfter(terms, positionWithoutNulls)
    .map((range) => range(unknownValue))
    .filter((condition) => !condition.endsWith(' null'))
    .map((condition) => {
      const lastTerm = terms.findLastIndex((_, term) => condition.includes(markOf(term)))
      return { condition, mark: markOf(lastTerm) }
    })
}

/** `plan` is that of the first page, and `probed` are those of the probes. */
export function startsAtKey(
  plan: PlanNode,
  probes: readonly Probe[],
  probed: readonly PlanNode[],
): boolean {
  // Where ties are sorted, the index has only the order's first columns, which the last range goes
  // by.
  const sortsTies = nodesOf(plan, mainPath).some((node) => node['Node Type'] === 'Incremental Sort')
  if (sortsTies) return probed.slice(-1).every((top) => everyScanUses(top, markOf(0)))
  return probed.every((top, index) => everyScanUses(top, probes[index].mark))
}

function everyScanUses(top: PlanNode, mark: string): boolean {
  const scans = nodesOf(top, mainPath).filter((node) => node['Relation Name'] !== undefined)
  return scans.every((scan) => scan['Index Cond']?.includes(mark))
}
