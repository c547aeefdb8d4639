// How a table's rows lie on disk. It is good for estimates only, since it may change at any time.

import type { BlockRange } from '../../core/query/blocks.js'
import { type Executor, queryJson } from '../connection/executor.js'
import type { Table } from './tables.js'

/** The rows of pg_class, as `c`, that hold the rows of the table `$1`. */
const STORES = `(
  with recursive tree (oid) as (
    select $1::oid
    union select inhrelid from pg_inherits join tree on inhparent = tree.oid
  ) select pg_class.* from tree join pg_class using (oid) where relkind <> 'p') as c`

/**
 * PostgreSQL 13 would scan the whole table for each range. A grant on columns leaves out `ctid`, and
 * other kinds of storage may have none.
 */
const CAN_READ_RANGES = `
  current_setting('server_version_num')::int >= 140000
  and has_table_privilege($1::oid, 'select')
  and bool_and(c.relam in (select oid from pg_am where amname = 'heap'))`

const BLOCK_COUNTS = `
  select coalesce(case when ${CAN_READ_RANGES} then
    json_agg(coalesce(pg_relation_size(c.oid), 0) / current_setting('block_size')::int)
  end, '[]')::text
  from ${STORES}`

/** Fewer rows are soon read in any case. */
const MANY_ROWS = 100_000
/** From 0 for values at random places, to 1 for values that lie in their order. */
const MIN_CORRELATION = 0.5

/** pg_stats has only the columns that the role may read, and no table under a policy. */
const IS_SCATTERED = `
  select to_json(coalesce(sum(c.reltuples), 0) >= ${MANY_ROWS})::text
  from ${STORES}
    join pg_namespace n on n.oid = c.relnamespace
    join pg_stats on schemaname = n.nspname and tablename = c.relname and not inherited
  where attname = $2 and abs(correlation) < ${MIN_CORRELATION}`

/**
 * The number of blocks in a table, or in each of its partitions and heirs. There are none if the
 * role cannot read ranges of them quickly.
 */
export function blockCounts(
  executor: Executor,
  { oid }: Table,
  signal: AbortSignal,
): Promise<number[]> {
  return queryJson(
    executor,
    { sql: BLOCK_COUNTS, values: [String(oid)] },
    { signal, disable: ['jit'] },
  )
}

/** Whether a table is large, and reading it in a column's order would jump from block to block. */
export async function isScattered(
  executor: Executor,
  { oid, kind, rowSecurity, estimatedRows }: Table,
  column: string,
  signal: AbortSignal,
): Promise<boolean> {
  const mayBeLarge = kind === 'partitioned table' || (estimatedRows ?? 0) >= MANY_ROWS
  if (rowSecurity || !mayBeLarge) return false
  const statement = { sql: IS_SCATTERED, values: [String(oid), column] }
  return queryJson(executor, statement, { signal, disable: ['jit'] })
}

/**
 * At most `count` ranges, or none for a table too small to cut. `sizes` has the blocks of each
 * partition, and a range takes the same blocks from them all.
 *
 * The sizes decide only how even the ranges are. These start at 0, touch, and have no end, so each
 * row of a snapshot is in exactly one.
 */
export function blockRanges(sizes: readonly number[], count: number): BlockRange[] {
  const longest = sizes.reduce((most, size) => Math.max(most, size), 0)
  const blocksBefore = (cut: number): number =>
    sizes.reduce((sum, size) => sum + Math.min(size, cut), 0)
  const total = blocksBefore(longest)

  const cuts = new Set<number>()
  for (let part = 1; part < count; part++) {
    const cut = leastUpTo(longest, (block) => blocksBefore(block) >= (total * part) / count)
    if (cut < longest) cuts.add(cut)
  }
  if (cuts.size === 0) return []
  return [0, ...cuts].map((first, index, firsts) => {
    const next = firsts.at(index + 1)
    return next === undefined ? { first } : { first, last: next - 1 }
  })
}

/** The least number that is enough, given that `max` is. */
function leastUpTo(max: number, isEnough: (value: number) => boolean): number {
  let low = 0
  let high = max
  while (low < high) {
    const middle = Math.floor((low + high) / 2)
    if (isEnough(middle)) high = middle
    else low = middle + 1
  }
  return high
}
