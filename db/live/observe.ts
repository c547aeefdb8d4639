import { TRACKING_COLUMN } from '../catalog/tables.js'
import { RowstreamError } from '../../core/errors.js'
import { type Executor, queryJson } from '../connection/executor.js'
import { newlyVisible, type Snapshot, STAMP } from './snapshot.js'
import { STAMPING, type Stamping } from './stamping.js'

/** A snapshot, and what that same snapshot sees of a table in the catalog. */
export interface Observation {
  snapshot: Snapshot
  standby: boolean
  stamping: Stamping
  /** The table's quoted name, unless it has been dropped. */
  sql: string | null
  /** Notifications name the root of a partition, not the partition. */
  isPartition: boolean
  /** Whether the executor's role may read the stamp of every row. */
  readsAll: boolean
}

const OBSERVE = `select json_build_object(
    'snapshot', pg_current_snapshot()::text,
    'standby', pg_is_in_recovery(),
    'stamping', ${STAMPING},
    'sql', quote_ident(nspname) || '.' || quote_ident(relname),
    'isPartition', coalesce(relispartition, false),
    'readsAll', coalesce(has_schema_privilege(n.oid, 'usage')
      and has_column_privilege(c.oid, attnum, 'select') and not row_security_active(c.oid), false))
  from (select) as one_row
    left join pg_class c on c.oid = $1
    left join pg_namespace n on n.oid = relnamespace
    left join pg_attribute on attrelid = c.oid and attname = '${TRACKING_COLUMN}'`

/**
 * Without statistics on the stamp, the planner would scan the table for what one step into the
 * index tells.
 */
export const BY_INDEX = ['enable_seqscan', 'jit']

export function observe(
  executor: Executor,
  table: number,
  signal: AbortSignal,
): Promise<Observation> {
  return queryJson(
    executor,
    { sql: OBSERVE, values: [String(table)], reusable: true },
    { signal, disable: ['jit'] },
  )
}

/**
 * A standby's snapshots list no running transactions, so one that commits late would count as seen
 * already.
 */
export function checkPrimary({ standby }: Observation): void {
  if (!standby) return
  throw new RowstreamError(
    'NOT_SUPPORTED',
    'The database is a standby, where a live stream would miss rows that commit late.',
    {
      hint: 'Point --db at the primary, and name the standby with --replica.',
    },
  )
}

/** False only if the table has no row that `next` sees and `seen` did not. */
export function mayHaveNewRows(
  executor: Executor,
  table: number,
  seen: Snapshot,
  next: Observation,
  signal: AbortSignal,
): Promise<boolean> {
  const { where, floor } = newlyVisible(seen, next.snapshot)
  const first = `select ${STAMP} from ${next.sql} t where ${[floor, ...where].join(' and ')} order by 1 limit 1`
  const sql = `select to_json(row_security_active($1::oid) or (${first}) is not null)`
  return queryJson(executor, { sql, values: [String(table)] }, { signal, disable: BY_INDEX })
}
