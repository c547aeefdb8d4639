import { RowstreamError, shown } from '../../core/errors.js'
import type { Condition, OperatorName, Query } from '../../core/query/tree.js'
import { type Executor, queryJson } from '../connection/executor.js'
import { inAnyOrder } from './any-order.js'
import { Compilation } from './compilation.js'
import { compileLevel } from './compile-level.js'
import { finishLevel } from './finish-level.js'
import type { Level } from './level.js'
import type { OrderTerm, SelectClauses, Selection } from './selection.js'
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
  const { anyOrder, callerInput: label } = level.tree
  const ordered = await finishLevel(level, compilation)
  const clauses = anyOrder ? inAnyOrder(ordered, level.tree, executor) : ordered
  // A position in an order that the next request would not find again could skip or repeat rows.
  if (compilation.mayVary && !isOrderedByStoredValues(clauses)) clauses.unique = false
  await checkLanguages(compilation)
  await parameters.spellForAnyZone(executor, signal)
  const isBare = source.bareTable && compilation.embeds === 0 && !compilation.usesComputedColumn
  return Object.assign(clauses, {
    parameters,
    embedded: compilation.embedded,
    equated: isBare ? equatedColumns(level.tree.where, clauses.order) : undefined,
    mayJoinLate: mayJoinLate(level, clauses, compilation),
    anyOrder,
    withoutJit: compilation.withoutJit,
    callerInput: label === undefined ? undefined : { label, casts: compilation.casts },
    fleeting: parameters.given.some(isRelative),
  })
}

function isOrderedByStoredValues({ grouped, order }: SelectClauses): boolean {
  return !grouped && order.every(({ field }) => field !== undefined)
}

/** Arrays would be made before the page is sorted, and a computed column needs the table's row. */
function mayJoinLate(
  { embeds, where }: Level,
  clauses: SelectClauses,
  compilation: Compilation,
): boolean {
  if (embeds.length === 0 || compilation.embedsMany || compilation.usesComputedColumn) return false
  const decidesRows = embeds.some(({ hasRows }) => where.some((sql) => sql.includes(hasRows)))
  return !decidesRows && isOrderedByStoredValues(clauses)
}

const BOUNDS: readonly OperatorName[] = ['gt', 'gte', 'lt', 'lte']

/**
 * The columns that must equal a value, if the conditions do nothing else but test with `is` and
 * bound the order's first column.
 */
function equatedColumns(
  conditions: readonly Condition[],
  [first]: readonly OrderTerm[],
): string[] | undefined {
  const ordered = first?.field?.steps.length === 0 ? first.field.column : undefined
  const columns: string[] = []
  for (const condition of conditions) {
    if (condition.kind === 'group') return undefined
    const { field, test, negated } = condition
    if (test.kind === 'is') continue
    if (test.kind === 'in' || test.quantifier || negated || field.steps.length > 0) return undefined
    if (test.operator === 'eq') columns.push(field.column)
    else if (field.column !== ordered || !BOUNDS.includes(test.operator)) return undefined
  }
  return columns
}

const IS_USABLE = `
  select to_json(exists (
    select from pg_ts_config join pg_namespace n on n.oid = cfgnamespace
    where nspname || '.' || cfgname = $1 and has_schema_privilege(n.oid, 'usage')))::text`

/**
 * Refuses `fts(schema.name)` in the same words whether the configuration is missing, its schema is
 * missing or its schema is forbidden. PostgreSQL's own errors would tell which schemas exist.
 */
async function checkLanguages({ languages, executor, signal }: Compilation): Promise<void> {
  for (const { name, label } of languages.filter(({ name }) => name.includes('.'))) {
    const statement = { sql: IS_USABLE, values: [name.toLowerCase()] }
    if (await queryJson<boolean>(executor, statement, { signal })) continue
    const problem = `there is no text search configuration ${shown(name)}`
    throw new RowstreamError('BAD_QUERY', `In ${label}: ${problem}.`)
  }
}
