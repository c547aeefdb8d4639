import type { Query } from '../../core/query/tree.js'
import type { Executor } from '../connection/executor.js'
import { inAnyOrder } from './any-order.js'
import { Compilation } from './compilation.js'
import { compileLevel } from './compile-level.js'
import { finishLevel } from './finish-level.js'
import { checkLanguages } from './languages.js'
import type { Level } from './level.js'
import { equatedColumns } from './plain-filters.js'
import type { Selection, SelectParts } from './selection.js'
import type { Source } from './source.js'
import { isRelative } from './time-zone.js'

/**
 * Makes SQL of a query, for any source. Of a plain query it asks the database nothing: only casts,
 * aggregates, embeds, computed columns and unusually spelled times need a look-up.
 */
export async function compileQuery(
  executor: Executor,
  source: Source,
  query: Query,
  signal?: AbortSignal,
): Promise<Selection> {
  const parameters = source.parameters.copy()
  const compilation = new Compilation(executor, parameters, signal)
  const level = await compileLevel(source, query, compilation)
  const { anyOrder, blame } = level.tree
  const ordered = await finishLevel(level, compilation)
  const parts = anyOrder ? inAnyOrder(ordered, level.tree, executor) : ordered
  // A position in an order that the next request would not find again could skip or repeat rows.
  if (compilation.mayVary && !isOrderedByStoredValues(parts)) parts.unique = false
  await checkLanguages(compilation)
  await parameters.spellForAnyZone(executor, signal)
  const isBare = source.bareTable && compilation.embeds === 0 && !compilation.usesComputedColumn
  return Object.assign(parts, {
    parameters,
    embedded: compilation.embedded,
    equated: isBare ? equatedColumns(level.tree.where, parts.order) : undefined,
    mayJoinLate: mayJoinLate(level, parts, compilation),
    anyOrder,
    blame: blame === undefined ? undefined : { parts: blame, casts: compilation.casts },
    fleeting: parameters.given.some(isRelative),
  })
}

function isOrderedByStoredValues({ grouped, order }: SelectParts): boolean {
  return !grouped && order.every(({ field }) => field !== undefined)
}

/** Arrays would be made before the page is sorted, and a computed column needs the table's row. */
function mayJoinLate(
  { embeds, where }: Level,
  parts: SelectParts,
  compilation: Compilation,
): boolean {
  if (embeds.length === 0 || compilation.embedsMany || compilation.usesComputedColumn) return false
  const decidesRows = embeds.some(({ hasRows }) => where.some((sql) => sql.includes(hasRows)))
  return !decidesRows && isOrderedByStoredValues(parts)
}
