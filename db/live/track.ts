import { findTable, TRACKING_COLUMN } from '../catalog.js'
import { type Link, queryJson } from '../link.js'
import { trackingSql, untrackingSql } from './tracking-sql.js'

const FACTS = `select json_build_object(
  'user', current_user,
  'indexed', exists (select from pg_index join pg_attribute on attrelid = indrelid and attnum = indkey[0]
    where indrelid = $1 and attname = '${TRACKING_COLUMN}' and indisvalid),
  'dependents', array(
    select 'the trigger ' || quote_ident(tgname) from pg_trigger where tgrelid = $1 and not tgisinternal and tgname <> 'rowstream_stamp'
    union all select 'the function ' || p.oid::regprocedure from pg_proc p join pg_class c on c.oid = $1 and c.reltype = any (p.proargtypes::oid[] || p.prorettype)))`

interface TrackingPlan {
  statements: string[]
  /** Code that is given whole rows of the table, and so might trip over another column. */
  dependents: string[]
}

/** What brings a table's tracking to the wanted state from the one that it is in. */
export async function planTracking(link: Link, schema: string, name: string, { undo = false, notify = true }): Promise<TrackingPlan> {
  const table = await findTable(link, schema, name)
  if (undo) return { statements: untrackingSql(table), dependents: [] }
  const { user, indexed, dependents } = await queryJson<{ user: string; indexed: boolean; dependents: string[] }>(link, { sql: FACTS, values: [String(table.oid)] })
  return { statements: trackingSql(table, user, { notify, indexed }), dependents }
}
