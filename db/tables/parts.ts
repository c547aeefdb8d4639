// Cuts a table's rows into ranges of the order's first term, which can be read at once. The cuts
// come from a sample, which decides only how even the parts are: together the ranges always cover
// every value, and NULL. Rows in any order are cut by their blocks instead.

import type { BlockRange } from '../../core/query/blocks.js'
import type { FieldPath, Query } from '../../core/query/tree.js'
import type { Scope } from '../catalog/scope.js'
import { blockCounts, blockRanges, isScattered } from '../catalog/table-blocks.js'
import type { Table } from '../catalog/tables.js'
import { eachRow, type Executor } from '../connection/executor.js'
import { snapshotOption } from '../snapshots/snapshot-executor.js'
import { compileQuery } from '../sql/compile-query.js'
import { fromClause, type Selection, statementOf, textOf } from '../sql/selection.js'
import { scopedSource } from '../sql/table-source.js'
import { rendered } from '../sql/time-zone.js'
import { liesInBlocks } from '../sql/within-blocks.js'
import { withFreshRetry } from '../read/read-rows.js'

/** The rows whose `field` is NULL, or else those from `from` up to but not including `below`. */
export interface KeyRange {
  field: FieldPath
  isNull?: boolean
  from?: string
  below?: string
}

export type Part = KeyRange | BlockRange

export interface Split {
  /** Their rows, in sequence, are the query's. There are none if it cannot be split. */
  parts: Part[]
  /** Whether the table is large, and lies in another order than the query's. */
  scattered: boolean
}

const SAMPLE_ROWS = 30_000
/** A longer value would not leave room in a URL. */
const MAX_CUT_LENGTH = 500

/** Into at most `count` parts. */
export function splitTable(
  scope: Scope,
  name: string,
  query: Query,
  count: number,
  { zone, snapshotId, signal }: { zone?: string; snapshotId?: string; signal: AbortSignal },
): Promise<Split> {
  const inSnapshot = snapshotOption(snapshotId)
  return scope.read(
    (executor) =>
      withFreshRetry(executor, async () => {
        const table = await scope.table(executor, name, signal)
        const source = scopedSource(table, { scope, executor, signal })
        const selection = await compileQuery(executor, source, query, signal)
        const snapshotExecutor = inSnapshot?.(executor, selection)
        // An ended snapshot is reported even if no sample is taken.
        await snapshotExecutor?.run([], { signal })
        if (selection.anyOrder) {
          const canCut = inSnapshot && liesInBlocks(selection) && selection.limit === undefined
          const sizes = canCut ? await blockCounts(executor, table, signal) : []
          return { parts: blockRanges(sizes, count), scattered: false }
        }
        const column = canSplit(selection) && selection.order[0].field?.column
        return {
          parts: await keyRanges(snapshotExecutor ?? executor, table, selection, count, signal),
          scattered: column ? await isScattered(executor, table, column, signal) : false,
        }
      }),
    { zone, signal, onPrimary: inSnapshot !== undefined },
  )
}

async function keyRanges(
  executor: Executor,
  table: Table,
  selection: Selection,
  count: number,
  signal: AbortSignal,
): Promise<KeyRange[]> {
  if (count === 1 || !canSplit(selection)) return []
  const [{ field, descending, nullable, nullsFirst }] = selection.order
  if (!field) return []
  const cuts = await findCuts(executor, table, selection, nullable ? count - 1 : count, signal)
  if (cuts.length === 0) return []

  const parts: KeyRange[] = [undefined, ...cuts].map((from, index) => ({
    field,
    from,
    below: cuts.at(index),
  }))
  if (descending) parts.reverse()
  if (!nullable) return parts
  const nulls = { field, isNull: true }
  return nullsFirst ? [nulls, ...parts] : [...parts, nulls]
}

function canSplit({ unique, grouped, limit, offset, order }: Selection): boolean {
  if (!unique || grouped || limit !== undefined || offset) return false
  return !order[0].type.structured
}

/** The first value of each range but the first. */
async function findCuts(
  executor: Executor,
  table: Table,
  selection: Selection,
  ranges: number,
  signal: AbortSignal,
): Promise<string[]> {
  const { source } = selection
  const [term] = selection.order
  const percent = `(select least(100, ${100 * SAMPLE_ROWS} / greatest(reltuples, 1)) from pg_class where oid = ${table.oid})`
  // Only what lies in blocks can be sampled. Of anything else, all the values are read.
  const hasBlocks = table.kind !== 'view' && table.kind !== 'foreign table'
  const from = hasBlocks ? `${source.from} tablesample system (${percent})` : source.from
  const sampled = { ...selection, source: { ...source, from } }
  const sql = `
    select distinct on (tile) ${rendered('sample.value', term.type, textOf, executor.zone)}
    from (
      select ${term.sql} as value, ntile(${ranges}) over (order by ${term.sql}) as tile
      ${fromClause(sampled, `${term.sql} is not null`)}
    ) as sample
    where tile > 1 order by tile, value`
  const cuts = new Set<string>()
  const sink = eachRow(([cut]) => cuts.add(cut as string))
  await executor.run([{ ...statementOf(selection, sql), sink }], { signal })
  return [...cuts].filter((cut) => cut.length <= MAX_CUT_LENGTH)
}
