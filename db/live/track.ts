import { findTable, TRACKING_COLUMN } from '../catalog.js'
import { type Link, queryJson } from '../link.js'
import { trackingSql, untrackingSql } from './tracking-sql.js'

const HAS_INDEX = `select to_json(exists (select from pg_index join pg_attribute on attrelid = indrelid and attnum = indkey[0]
  where indrelid = $1 and attname = '${TRACKING_COLUMN}' and indisvalid))`

/** The statements that bring a table's tracking to the wanted state from the one that it is in. */
export async function planTracking(link: Link, schema: string, name: string, { undo = false, notify = true }): Promise<string[]> {
  const table = await findTable(link, schema, name)
  if (undo) return untrackingSql(table)
  return trackingSql(table, { notify, indexed: await queryJson<boolean>(link, { sql: HAS_INDEX, values: [String(table.oid)] }) })
}
