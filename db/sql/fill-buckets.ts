// `_fill` adds the empty buckets to a level's groups. A *series* is the groups that differ only in
// their bucket, and each series gets every bucket. What must stay true: a group that has rows is
// sent as it would be without `_fill`, wherever it lies.

import { RowstreamError, shown } from '../../core/errors.js'
import type { Condition, Operation } from '../../core/query/tree.js'
import { failIfOverfilled } from '../connection/fill-limit.js'
import { compileAggregate } from './aggregates.js'
import { MICROSECOND, TYPES_WITH_BUCKETS } from './buckets.js'
import { compileCast } from './casts.js'
import type { Compilation } from './compilation.js'
import { forComparison } from './compile-field.js'
import { applyChanges } from './compile-outputs.js'
import type { Bucketing, Level, Output } from './level.js'
import { type Expression, numbered } from './selection.js'

type Side = 'low' | 'high'

const BOUNDING: Record<Side, string[]> = { low: ['eq', 'gt', 'gte'], high: ['eq', 'lt', 'lte'] }
const ZERO_WHEN_EMPTY = ['count', 'count_distinct', 'sum']
/** PostgreSQL's categories of numbers and intervals. */
const CATEGORIES_WITH_ZERO = 'NT'

/**
 * `grouped` gives the query for the level's groups, whose columns are `numbered`, with more items in
 * its select list. The result has the same columns.
 */
export async function withEmptyBuckets(
  level: Level,
  grouped: (...more: string[]) => string,
  compilation: Compilation,
): Promise<string> {
  const { outputs } = level
  compilation.withoutJit = true
  const bucket = onlyBucket(outputs)
  const { value, grid, after } = bucket.bucketing
  const columnOf = (output: Output): string => `c${outputs.indexOf(output)}`
  const others = outputs.filter((output) => !output.aggregate && output !== bucket)

  const order = others.map((other) => forComparison({ ...other, sql: columnOf(other) }).sql)
  const number = others.length > 0 ? `dense_rank() over (order by ${order.join(', ')})` : '1'
  // More aggregates can cost the query its parallel workers, so a bucket's start serves if it can.
  const extremes = after.length > 0 || grid.mayStartOutside ? ['min', 'max'] : []
  const groups = grouped(...extremes.map((name) => `${name}(${value.sql}) as ${name}`))
  const ofRows = (extreme: string): string => {
    const column = extremes.length > 0 ? extreme : columnOf(bucket)
    return `(select ${extreme}(${column}) from found where pg_catalog.isfinite(${column}))`
  }
  const series =
    others.length > 0
      ? `select distinct on (series) series, ${others.map(columnOf).join(', ')} from found`
      : 'select 1 as series'

  const [low, high] = [
    await edge('low', ofRows('min'), level, bucket.bucketing, compilation),
    await edge('high', ofRows('max'), level, bucket.bucketing, compilation),
  ]
  const epoch = (sql: string): string => `pg_catalog.date_part('epoch', ${sql})`
  const span = `${epoch('high')} - ${epoch(grid.startOf('low'))}`
  const rows = `(pg_catalog.floor((${span}) / ${grid.seconds}) + 1) * (select count(*) from series)`
  const edges = `select low, high from (select ${low} as low, ${high} as high offset 0) as given
    where low <= high and exists (select from series) and ${failIfOverfilled(rows)}`
  const start = await applyChanges({ ...value, sql: 'start' }, after, compilation)
  const buckets = `select distinct ${start.sql} as ${columnOf(bucket)}
    from edges, lateral (${grid.between('edges.low', 'edges.high')}) as starts`

  const cells: string[] = []
  for (const output of outputs) {
    const column = columnOf(output)
    const ifEmpty = output.aggregate ? await zeroOf(output, compilation) : `slots.${column}`
    const cell = `case when found.series is null then ${ifEmpty} else found.${column} end`
    cells.push(ifEmpty === undefined ? `found.${column}` : cell)
  }
  return `with found as materialized (select *, ${number} as series from (${groups}) as groups),
      series as (${series}), edges as materialized (${edges})
    select ${numbered(cells)}
    from (select * from series, (${buckets}) as buckets) as slots
      full join found using (series, ${columnOf(bucket)})`
}

function onlyBucket(outputs: readonly Output[]): Output & { bucketing: Bucketing } {
  const buckets = outputs.filter(({ bucketing, aggregate }) => bucketing && !aggregate)
  if (buckets.length === 1) return buckets[0] as Output & { bucketing: Bucketing }
  const found = buckets.map(({ name }) => shown(name)).join(' and ') || 'none'
  throw new RowstreamError(
    'BAD_QUERY',
    `_fill needs one time bucket of the table's own columns, and select has ${found}.`,
    { hint: 'Write, for example, select=day:created_at.trunc(day),count()&_fill=true.' },
  )
}

/** The first or last value that the filters let in, or else `ofRows`. */
async function edge(
  side: Side,
  ofRows: string,
  { tree }: Level,
  { path, field, before }: Bucketing,
  compilation: Compilation,
): Promise<string> {
  const isLow = side === 'low'
  // Text that is cast to a time is filtered as text, in another order.
  if (!TYPES_WITH_BUCKETS.includes(field.type.name)) return ofRows
  const bounds = operationsOn(path.column, tree.where)
    .filter(({ operator }) => BOUNDING[side].includes(operator))
    .map((operation) => valueLetIn(operation, field, compilation))
  if (bounds.length === 0) return ofRows
  const tightest = `${isLow ? 'greatest' : 'least'}(${bounds.join(', ')})`
  const { sql } = await applyChanges({ ...field, sql: tightest }, before, compilation)
  return `case when ${tightest} = '${isLow ? '-' : ''}infinity' then ${ofRows} else ${sql} end`
}

/** Those that every row must pass. */
function operationsOn(column: string, conditions: readonly Condition[]): Operation[] {
  return conditions.flatMap((condition) => {
    if (condition.negated) return []
    if (condition.kind === 'group') {
      return condition.joinedBy === 'and' ? operationsOn(column, condition.members) : []
    }
    const { field, test } = condition
    return field.column === column && test.kind === 'operation' && !test.quantifier ? [test] : []
  })
}

/** The value nearest to a bound that passes it. */
function valueLetIn(
  { operator, value: text, slot }: Operation,
  { name, type }: Bucketing['field'],
  { parameters }: Compilation,
): string {
  const label = `the filter on ${shown(name)}`
  const bound = parameters.bindGiven({ text, slot, type, label }) + parameters.castTo(type.sql)
  const least = type.name === 'date' ? '1' : MICROSECOND
  if (operator === 'gt') return `${bound} + ${least}`
  return operator === 'lt' ? `${bound} - ${least}` : bound
}

/** Nothing for an aggregate that is null in an empty bucket. */
async function zeroOf(output: Output, compilation: Compilation): Promise<string | undefined> {
  const { aggregate } = output
  if (!aggregate || !ZERO_WHEN_EMPTY.includes(aggregate.name)) return undefined
  const { type } = await compileAggregate(output, { ...aggregate, cast: undefined }, compilation)
  if (!CATEGORIES_WITH_ZERO.includes(type.category)) return undefined
  const zero: Expression = { sql: `'0'::${type.sql}`, type, nullable: false }
  const { cast } = aggregate
  return (cast === undefined ? zero : await compileCast(zero, cast, compilation)).sql
}
