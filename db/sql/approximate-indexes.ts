// An index such as pgvector's HNSW or IVFFlat gives some of the nearest rows and then ends, as if
// there were no others. What must stay true: no order, group or minimum that Rowstream adds to a
// source is served by one. A source's own `order by` is its author's choice, and is left alone.
//
// A column is judged by what it computes, and not by whether one plan uses such an index, since the
// next page may get another plan.

import type { FieldPath, QueryTree } from '../../core/query/tree.js'
import { FIRST_USER_OID } from '../catalog/column-types.js'
import { queryJson } from '../connection/executor.js'
import type { Compilation } from './compilation.js'
import { columnOutput } from './compile-field.js'
import { explain, nodesOf, type PlanNode } from './explain.js'
import type { Source, SourceColumn } from './source.js'

/** PostgreSQL's own kinds of index, such as GiST, give all rows in their exact order. */
const ARE_EXACT = `
  select json_build_object('exact', bool_and(relam < ${FIRST_USER_OID}))::text
  from pg_catalog.pg_class where relkind = 'i'
    and relname = any (array(select json_array_elements_text($1::text::json))::name[])`

/**
 * The source, with `approximable` set where it matters to the query. In a database without such an
 * extension, this asks nothing.
 */
export async function markApproximable(
  source: Source,
  tree: QueryTree,
  parentsOrder: readonly FieldPath[],
  compilation: Compilation,
): Promise<Source> {
  const mayBeDistance = ({ type, computed }: SourceColumn): boolean =>
    Boolean(type.distanceOperators && (computed || !source.stored))
  if (!source.columns.some(mayBeDistance)) return source

  const named = [
    ...source.keys.flat(),
    ...[...parentsOrder, ...tree.order.map(({ field }) => field)].map(({ column }) => column),
    ...tree.select.flatMap((item) => (item.kind === 'field' ? item.field.column : [])),
  ]
  const hasAggregate = tree.select.some((item) => 'aggregate' in item && item.aggregate)
  const mayGroupByAll = tree.distinct || hasAggregate
  const columns: SourceColumn[] = []
  for (const column of source.columns) {
    const isUsed = named.includes(column.name) || (mayGroupByAll && !column.computed)
    const approximable =
      isUsed && mayBeDistance(column) && (await isApproximable(column, source, compilation))
    columns.push(approximable ? { ...column, approximable } : column)
  }
  return { ...source, columns }
}

async function isApproximable(
  column: SourceColumn,
  source: Source,
  { executor, signal }: Compilation,
): Promise<boolean> {
  const query = `select ${columnOutput(column, source).sql} from ${source.from} order by 1 limit 1`
  const ask = async (): Promise<{ approximable: boolean }> => {
    const [plan] = await explain(executor, [query], source, { signal })
    const nodes = nodesOf(plan)
    if (!nodes.some((node) => computesDistance(node, column))) return { approximable: false }
    const indexes = nodes.filter((node) => node['Order By']).map((node) => node['Index Name'])
    const statement = { sql: ARE_EXACT, values: [JSON.stringify(indexes)] }
    const { exact } = await queryJson<{ exact: boolean | null }>(executor, statement, { signal })
    return { approximable: !exact }
  }
  // A null among the values would take the operator out of the plan.
  const isLasting = (): boolean => source.parameters.values.length === 0
  return (await executor.cache.get(`distance ${executor.role}\0${query}`, ask, isLasting))
    .approximable
}

function computesDistance({ Output = [] }: PlanNode, { type }: SourceColumn): boolean {
  const operators = type.distanceOperators ?? []
  return Output.some((sql) => operators.some((operator) => sql.includes(operator)))
}
