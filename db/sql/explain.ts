import type { CallerInput } from '../connection/callers-mistake.js'
import { eachRow, type Executor, type RunOptions } from '../connection/executor.js'
import type { Parameters } from './parameters.js'

/** A node of `EXPLAIN (FORMAT JSON, VERBOSE)`. */
export interface PlanNode {
  'Node Type': string
  'Parent Relationship'?: string
  'Plan Rows': number
  'Startup Cost': number
  'Total Cost': number
  'Index Cond'?: string
  'Index Name'?: string
  /** Set if an index gives the rows by their distance from something. */
  'Order By'?: string
  Output?: string[]
  Schema?: string
  'Relation Name'?: string
  Plans?: PlanNode[]
}

/** PostgreSQL's plan for each query, in one round trip. */
export async function explain(
  executor: Executor,
  queries: readonly string[],
  given: { parameters: Parameters; callerInput?: CallerInput },
  options: RunOptions,
): Promise<PlanNode[]> {
  const plans: PlanNode[] = []
  const sink = eachRow(([json]) =>
    plans.push((JSON.parse(json as string) as { Plan: PlanNode }[])[0].Plan),
  )
  await executor.run(
    queries.map((query) => ({
      sql: `explain (format json, verbose) ${query}`,
      ...given.parameters,
      callerInput: given.callerInput,
      sink,
    })),
    options,
  )
  return plans
}

const ON_THE_MAIN_PATH = ['Outer', 'Member', 'Subquery']

/** The children whose order becomes the node's own. */
export function mainPath(node: PlanNode): PlanNode[] {
  return (
    node.Plans?.filter((child) => ON_THE_MAIN_PATH.includes(child['Parent Relationship'] ?? '')) ??
    []
  )
}

/** A node and all below it, or only those that `childrenOf` gives. */
export function nodesOf(
  node: PlanNode,
  childrenOf = (parent: PlanNode): PlanNode[] => parent.Plans ?? [],
): PlanNode[] {
  return [node, ...childrenOf(node).flatMap((child) => nodesOf(child, childrenOf))]
}
