import { RowstreamError, shown } from '../../core/errors.js'
import { identifier } from '../catalog/identifier.js'
import { type Table, TRACKING_COLUMN } from '../catalog/tables.js'

/** The payload of a notification is the OID of the tracked table. */
export const CHANNEL = 'rowstream'

export const STAMP_TRIGGER = 'rowstream_stamp'

type Trackable = Pick<Table, 'schema' | 'name' | 'sql' | 'kind' | 'keys'>

/**
 * Stamps that no transaction of this cluster can have made. They come from restoring another
 * cluster's dump.
 */
export const FOREIGN_STAMP = `${TRACKING_COLUMN} >= pg_snapshot_xmax(pg_current_snapshot())`

type Fragment =
  | 'stampFunction'
  | 'addColumn'
  | 'createFunction'
  | 'trigger'
  | 'enableTrigger'
  | 'createIndex'
  | 'mendStamps'

/**
 * The statements with which the demo's migration tracks its table, so they must not change.
 * `planTracking` goes further.
 */
export function trackingSql(table: Trackable, user: string): string[] {
  const { addColumn, createFunction, trigger, enableTrigger, createIndex, mendStamps } =
    trackingFragments(table, user, true)
  return [
    addColumn,
    createFunction,
    `create or replace ${trigger}`,
    enableTrigger,
    createIndex,
    mendStamps,
  ]
}

/**
 * The SQL that all tracked tables have in common. Each fragment is a statement, but for the
 * function's name and the trigger's definition.
 */
export function trackingFragments(
  table: Trackable,
  user: string,
  notify: boolean,
): Record<Fragment, string> {
  const obstacle = whyUntrackable(table)
  if (obstacle) throw new RowstreamError('NOT_SUPPORTED', obstacle)
  // Each user has a function of their own, so that nobody's writes run code that somebody else can
  // replace.
  const stamp = `${identifier(table.schema)}.${identifier(`rowstream_stamp_${user}`)}`
  return {
    stampFunction: stamp,
    // With no default, adding the column rewrites nothing. Rows from before have NULL, which every
    // snapshot sees.
    addColumn: `alter table ${table.sql} add column if not exists ${TRACKING_COLUMN} xid8`,
    createFunction: `create or replace function ${stamp}() returns trigger language plpgsql as $$
begin
  new.${TRACKING_COLUMN} := pg_catalog.pg_current_xact_id();
  if tg_nargs > 0 then
    perform pg_catalog.pg_notify('${CHANNEL}', coalesce(pg_catalog.pg_partition_root(tg_relid)::oid, tg_relid)::text);
  end if;
  return new;
end
$$`,
    trigger: `trigger ${STAMP_TRIGGER} before insert or update on ${table.sql}\n  for each row execute function ${stamp}(${notify ? "'notify'" : ''})`,
    // Also for rows that logical replication applies.
    enableTrigger: `alter table ${table.sql} enable always trigger ${STAMP_TRIGGER}`,
    createIndex: `create index on ${table.sql} (${[TRACKING_COLUMN, ...table.keys[0].map(identifier)].join(', ')})`,
    mendStamps: `update ${table.sql} set ${TRACKING_COLUMN} = null where ${FOREIGN_STAMP}`,
  }
}

function whyUntrackable({ name, kind, keys }: Trackable): string | undefined {
  if (kind !== 'table' && kind !== 'partitioned table') {
    return `${shown(name)} is a ${kind}, and only tables can be tracked.`
  }
  if (keys.length > 0) return undefined
  return `${shown(name)} needs a primary key, or a unique key without NULLs, to be tracked.`
}

export function notTracked(
  table: Table,
  problem = 'is not tracked',
  notify = true,
): RowstreamError {
  const { schema, name } = table
  const obstacle = whyUntrackable(table)
  // A role is not told of a key that it may not read.
  const mayHideKey = table.kind.endsWith('table') && table.columns.some(({ readable }) => !readable)
  if (obstacle && !mayHideKey) {
    return new RowstreamError('NOT_TRACKED', obstacle, {
      hint: `To get its rows whenever they change, watch it: /tables/${encodeURIComponent(name)}?_watch=5.`,
    })
  }
  const word = (text: string): string =>
    /^[\w.]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`
  const command = `rowstream track ${word(name)}${schema === 'public' ? '' : ` --schema ${word(schema)}`}${notify ? '' : ' --no-notify'} --apply`
  return new RowstreamError('NOT_TRACKED', `The table ${shown(name)} ${problem}. Run: ${command}`, {
    hint: 'Without --apply, the command only prints its SQL.',
  })
}
