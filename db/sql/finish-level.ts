import { RowstreamError } from '../../core/errors.js'
import type { Compilation } from './compilation.js'
import { compileGroups, isGrouped } from './compile-groups.js'
import { compileOrder } from './compile-order.js'
import type { Level } from './level.js'
import type { SelectClauses } from './selection.js'

/** Groups a level's rows if it asks for that, and orders them. */
export async function finishLevel(level: Level, compilation: Compilation): Promise<SelectClauses> {
  return isGrouped(level) ? compileGroups(level, compilation) : ungrouped(level, compilation)
}

/** Its columns are the level's outputs, with any aggregates still to be taken. */
export function ungrouped(level: Level, { zone }: Compilation): SelectClauses {
  const { source, joins, outputs, where, tree } = level
  if (tree.having) {
    throw new RowstreamError(
      'BAD_QUERY',
      '_having filters groups, but these rows are not grouped.',
      {
        hint: 'Select an aggregate such as count(), or filter the rows with and=(…).',
      },
    )
  }
  if (tree.fill) {
    throw new RowstreamError('BAD_QUERY', '_fill adds groups, but these rows are not grouped.', {
      hint: 'Select a time bucket and an aggregate, as in select=created_at.trunc(day),count().',
    })
  }
  const { order, unique } = compileOrder(level, zone)
  const { limit, offset } = tree
  return { source, joins, columns: outputs, where, grouped: false, order, unique, limit, offset }
}
