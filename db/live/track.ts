// A trigger that is as it should be is left alone: to touch both would end the positions that
// subscribers hold.
import { identifier } from '../catalog/identifier.js'
import { findTable, type Table, TRACKING_COLUMN } from '../catalog/tables.js'
import { type Executor, queryJson } from '../connection/executor.js'
import { checkTriggerOrder, LAST_TRIGGER, MEMBERS, STAMPING, type Stamping } from './stamping.js'
import { STAMP_TRIGGER, trackingFragments } from './tracking-sql.js'

const FACTS = `select json_build_object(
  'user', current_user,
  'stamping', ${STAMPING},
  'indexed', exists (select from pg_index join pg_attribute
    on attrelid = indrelid and attnum = indkey[0]
    where indrelid = $1 and attname = '${TRACKING_COLUMN}' and indisvalid),
  'dependents', array(
    select 'the trigger ' || quote_ident(tgname) from pg_trigger
      where tgrelid = $1 and not tgisinternal
        and tgname not in ('${STAMP_TRIGGER}', '${LAST_TRIGGER}')
    union all select 'the function ' || p.oid::regprocedure from pg_proc p join pg_class c
      on c.oid = $1 and c.reltype = any (p.proargtypes::oid[] || p.prorettype)),
  'publications', array(${MEMBERS}
    select distinct p.pubname from members join pg_class c using (oid)
      join pg_namespace n on n.oid = relnamespace
      join pg_publication_tables t on (schemaname, tablename) = (nspname, relname)
      join pg_publication p using (pubname)
    -- A column list, which PostgreSQL has from version 15, keeps a new column from the subscribers.
    where not exists (select from pg_publication_rel r
      where prpubid = p.oid and prrelid = c.oid and to_jsonb(r) ->> 'prattrs' is not null)
    order by 1))`

interface Facts {
  user: string
  stamping: Stamping
  indexed: boolean
  dependents: string[]
  publications: string[]
}

interface TrackingPlan {
  statements: string[]
  /** Code that is given whole rows of the table, and so might trip over another column. */
  dependents: string[]
  /** Set if logical replication would send a new column, at which a subscriber without it stops. */
  published?: { publications: string[]; subscriberSql: string }
}

/** What brings a table's tracking to the wanted state from the one that it is in. */
export async function planTracking(
  executor: Executor,
  schema: string,
  name: string,
  { undo = false, notify = true },
): Promise<TrackingPlan> {
  const table = await findTable(executor, schema, name)
  if (undo) return { statements: untrackingSql(table), dependents: [] }
  const { user, stamping, indexed, dependents, publications } = await queryJson<Facts>(executor, {
    sql: FACTS,
    values: [String(table.oid)],
  })
  const fragments = trackingFragments(table, user, notify)
  checkTriggerOrder(table, stamping)
  const hasColumn = table.columns.some((column) => column.name === TRACKING_COLUMN)

  const statements = [fragments.addColumn, fragments.createFunction]
  for (const idle of stamping.idle) statements.push(enableAlways(idle.table, idle.trigger))
  if (!stamping.hasStamp || stamping.notifies !== notify) {
    // PostgreSQL 13 has no `create or replace trigger`.
    if (stamping.hasStamp) statements.push(dropTrigger(table, STAMP_TRIGGER))
    statements.push(`create ${fragments.trigger}`, fragments.enableTrigger)
  }
  if (!stamping.hasLast) {
    statements.push(
      createLastTrigger(table, fragments.stampFunction),
      enableAlways(table.sql, LAST_TRIGGER),
    )
  }
  if (!indexed) statements.push(fragments.createIndex)
  if (hasColumn) statements.push(fragments.mendStamps)
  // Until the planner knows that few rows have a recent stamp, it scans the table for them.
  statements.push(`analyze ${table.sql}`)

  if (hasColumn || publications.length === 0) return { statements, dependents }
  return { statements, dependents, published: { publications, subscriberSql: fragments.addColumn } }
}

function createLastTrigger({ sql }: Table, stampFunction: string): string {
  return `create trigger ${identifier(LAST_TRIGGER)} before insert or update on ${sql}
  for each row when (new.${TRACKING_COLUMN} is distinct from pg_catalog.pg_current_xact_id())
  execute function ${stampFunction}()`
}

function enableAlways(table: string, trigger: string): string {
  return `alter table ${table} enable always trigger ${identifier(trigger)}`
}

function dropTrigger({ sql }: Table, trigger: string): string {
  return `drop trigger if exists ${trigger} on ${sql}`
}

function untrackingSql(table: Table): string[] {
  return [
    dropTrigger(table, identifier(LAST_TRIGGER)),
    dropTrigger(table, STAMP_TRIGGER),
    `alter table ${table.sql} drop column if exists ${TRACKING_COLUMN}`,
  ]
}
