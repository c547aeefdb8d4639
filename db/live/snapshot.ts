import { TRACKING_COLUMN } from '../catalog/tables.js'

/**
 * A `pg_snapshot` as text: `xmin:xmax:running,…`. Only digits and punctuation, so it can stand in
 * SQL as it is.
 */
export type Snapshot = string & { readonly checked: unique symbol }

export const STAMP = `t.${TRACKING_COLUMN}`

function parse(snapshot: string): { xmin: bigint; xmax: bigint; running: bigint[] } {
  const [xmin, xmax, running] = snapshot.split(':')
  return {
    xmin: BigInt(xmin),
    xmax: BigInt(xmax),
    running: running ? running.split(',').map(BigInt) : [],
  }
}

export function isSnapshot(text: unknown): text is Snapshot {
  if (typeof text !== 'string' || !/^[1-9]\d{0,18}:\d{1,19}:(\d{1,19}(,\d{1,19})*)?$/.test(text)) {
    return false
  }
  const { xmin, xmax, running } = parse(text)
  return (
    xmin <= xmax && running.every((xid, index) => xid >= (running[index - 1] ?? xmin) && xid < xmax)
  )
}

export function isAhead(snapshot: Snapshot, of: Snapshot): boolean {
  return parse(snapshot).xmax > parse(of).xmax
}

export function sees(snapshot: Snapshot, xid: bigint): boolean {
  const { xmax, running } = parse(snapshot)
  return xid < xmax && !running.includes(xid)
}

/**
 * The 64-bit id of the latest transaction before `now` with this 32-bit id. That is never older
 * than the true one.
 */
export function widen(xid: string, now: Snapshot): bigint {
  const latest = parse(now).xmax - 1n
  return latest - BigInt.asUintN(32, latest - BigInt(xid))
}

/** Conditions for the rows whose stamp `next` sees and `seen` did not. */
export function newlyVisible(
  seen: Snapshot | null,
  next: Snapshot,
): { where: string[]; floor?: string } {
  const visibleIn = (snapshot: Snapshot): string =>
    `pg_visible_in_snapshot(${STAMP}, '${snapshot}')`
  if (seen === null) return { where: [`${visibleIn(next)} is not false`] }
  const before = parse(seen)
  const after = parse(next)
  // Not from xmin: while one old transaction stays open, that would scan all that came after it
  // again and again.
  const oldest = before.running.find((xid) => !after.running.includes(xid)) ?? before.xmax
  return {
    where: [`${STAMP} < '${after.xmax}'`, visibleIn(next), `not ${visibleIn(seen)}`],
    floor: `${STAMP} >= '${oldest}'`,
  }
}
