// A live stream finds a row only by its stamp, so a write that escapes the stamping triggers is
// lost to it. This file asks the catalog whether every write is stamped now, and whether that has
// been so ever since a position.
import { type Table, TRACKING_COLUMN } from '../catalog/tables.js'
import { RowstreamError, shown } from '../../core/errors.js'
import { type Snapshot, sees, widen } from './snapshot.js'
import { notTracked, STAMP_TRIGGER } from './tracking-sql.js'

/**
 * BEFORE triggers fire in the order of their names. This one comes last, and puts back a stamp that
 * another has undone.
 */
export const LAST_TRIGGER = '~rowstream_stamp'

interface TriggerHistory {
  /** The 32-bit id of the transaction that last changed it. */
  changed: string
  /** Whether that is another than the one that made it. */
  altered: boolean
}

/**
 * Which transaction attached a partition, and the history of its `STAMP_TRIGGER` and then its
 * `LAST_TRIGGER`.
 */
type Changes = [attached: string | null, triggers: TriggerHistory[]]

export interface Stamping {
  /** Whether the table itself has `STAMP_TRIGGER`, and `LAST_TRIGGER`. */
  hasStamp: boolean
  hasLast: boolean
  notifies: boolean
  /**
   * Stamping triggers that some or all writes pass by. `table` is quoted, and may be a partition.
   */
  idle: { table: string; trigger: string }[]
  /**
   * The last of other people's triggers that get a row after it has been stamped for the last time,
   * and might undo that.
   */
  laterTrigger: string | null
  /** `Changes[]` as JSON, which is quick to compare. */
  changes: string
}

/** `members` is the table whose OID is `$1`, and its partitions at every depth. */
export const MEMBERS = `with recursive members (oid, attached) as (
  select $1::oid, null::text
  union all select inhrelid, pg_inherits.xmin::text
  from pg_inherits join members on inhparent = members.oid)`

/**
 * In PL/pgSQL: comment lines, and the uses of `new` and `return` that leave the rest of the row as
 * it is.
 */
const HARMLESS_TEXT = String.raw`(?n)^\s*--.*|\mreturn\s+(new|null)\s*;|\mnew\.|\mnew\s+is\M|\(\s*new\s*\)`

/**
 * Whether the function of a row of `pg_trigger` plainly passes the stamp on, as the usual one for
 * `updated_at` does.
 */
const KEEPS_STAMP = `(
  select case lanname
    when 'plpgsql' then
      regexp_replace(lower(prosrc), $pattern$${HARMLESS_TEXT}$pattern$, '', 'g')
        !~ '[[:<:]](return|new|${TRACKING_COLUMN})[[:>:]]'
    else prosrc in ('moddatetime', 'tsvector_update_trigger_byid',
      'tsvector_update_trigger_bycolumn', 'suppress_redundant_updates_trigger')
  end
  from pg_proc join pg_language on pg_language.oid = prolang where pg_proc.oid = tgfoid)`

// The bits of `tgtype` are 1 for ROW, 2 for BEFORE, 4 for INSERT and 16 for UPDATE.
/**
 * An expression that gives the `Stamping` of the table whose OID is `$1`. It takes no lock on the
 * table.
 */
export const STAMPING = `(${MEMBERS},
  triggers as (
    select members.*, t.* from members, lateral (
      select tgname, tgenabled, tgnargs, xmin::text as changed,
        tgname in ('${STAMP_TRIGGER}', '${LAST_TRIGGER}') as ours,
        ${KEEPS_STAMP} as harmless,
        not exists (select from pg_depend d where classid = 'pg_trigger'::regclass
          and objid = pg_trigger.oid and d.xmin = pg_trigger.xmin) as altered
      from pg_trigger where tgrelid = members.oid and tgtype & 3 = 3
        and tgtype & 20 <> 0 offset 0) t)
  select json_build_object(
    'hasStamp', exists (select from triggers where oid = $1 and tgname = '${STAMP_TRIGGER}'),
    'hasLast', exists (select from triggers where oid = $1 and tgname = '${LAST_TRIGGER}'),
    'notifies', exists (select from triggers where oid = $1 and tgname = '${STAMP_TRIGGER}'
      and tgnargs > 0),
    'idle', array(select json_build_object('table', oid::regclass::text, 'trigger', tgname)
      from triggers where ours and tgenabled <> 'A'),
    'laterTrigger', (select max(last) from (
      select max(tgname::text collate "C") as last from triggers
        where tgenabled <> 'D' and (ours or not harmless) group by oid) lasts
      where last not in ('${STAMP_TRIGGER}', '${LAST_TRIGGER}')),
    'changes', (select coalesce(jsonb_agg(distinct changes), '[]')::text from (
      select jsonb_build_array(attached,
        jsonb_agg(jsonb_build_object('changed', changed, 'altered', altered) order by tgname)
      ) as changes
      from triggers where ours group by oid, attached) each_member)))`

/** Throws if `track` cannot put its own trigger after this one. */
export function checkTriggerOrder(table: Table, { laterTrigger }: Stamping): void {
  if (
    laterTrigger === null ||
    Buffer.compare(Buffer.from(laterTrigger), Buffer.from(LAST_TRIGGER)) < 0
  ) {
    return
  }
  const problem = `The trigger ${shown(laterTrigger)} of ${shown(table.name)} fires after ${shown(LAST_TRIGGER)}, so it could hide changes from live streams.`
  throw new RowstreamError(
    'NOT_TRACKED',
    `${problem} Give it a name that starts with an ASCII letter: ALTER TRIGGER … RENAME TO.`,
  )
}

/** Throws, with the command that mends it, if a write could now go unstamped. */
export function checkStamping(table: Table, stamping: Stamping): void {
  const { hasStamp, notifies, idle, laterTrigger } = stamping
  if (!hasStamp) throw notTracked(table)
  if (idle.length > 0) {
    throw notTracked(
      table,
      `can miss changes, as the trigger ${shown(idle[0].trigger)} on it or a partition is not enabled ALWAYS`,
      notifies,
    )
  }
  checkTriggerOrder(table, stamping)
  if (laterTrigger !== null) {
    throw notTracked(
      table,
      `has a trigger ${shown(laterTrigger)} that could undo a row's stamp`,
      notifies,
    )
  }
}

/**
 * Version 0.1.0 made only `STAMP_TRIGGER`, and made it anew each time that `track` ran. So that
 * trigger may be newer than a position without a gap, as long as nothing has happened since but the
 * adding of `LAST_TRIGGER`.
 */
function isFromFirstVersion(triggers: TriggerHistory[], now: Snapshot): boolean {
  if (triggers.some(({ altered }) => altered)) return false
  const [stamp, last] = triggers
  return last === undefined || widen(last.changed, now) > widen(stamp.changed, now)
}

/**
 * Throws unless the table, and each partition that it had at `position`, has a stamping trigger
 * that is unchanged since then.
 */
export function checkStampedSince(position: Snapshot, now: Snapshot, { changes }: Stamping): void {
  const cameBefore = (xid: string): boolean => sees(position, widen(xid, now))
  for (const [attached, triggers] of JSON.parse(changes) as Changes[]) {
    const isNewPartition = attached !== null && !cameBefore(attached)
    const hasStood = triggers.some(({ changed }) => cameBefore(changed))
    if (isNewPartition || hasStood || isFromFirstVersion(triggers, now)) continue
    throw new RowstreamError(
      'NOT_RESUMABLE',
      "The table's tracking was interrupted after this position, so changes may be missing.",
      {
        hint: 'Subscribe again without a position.',
      },
    )
  }
}
