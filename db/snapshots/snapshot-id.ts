// An id is PostgreSQL's name for a snapshot, and a random secret. The transaction that holds the
// snapshot shows a hash of both as its `application_name`. So any instance can check an id by asking
// the database, and neither the name nor the hash, which others can see, is enough to make one.

import { createHash, randomBytes } from 'node:crypto'
import { RowstreamError, shown } from '../../core/errors.js'

export interface SnapshotId {
  /** As callers know it. */
  text: string
  /** PostgreSQL's name. It has only hexadecimal digits and hyphens, so it can stand in SQL. */
  name: string
  /** The `application_name` of its holder. */
  tag: string
}

const SECRET_BYTES = 16
const ID = /^(?<name>[\dA-F]{8}-[\dA-F]{8}-\d{1,10})-[\da-f]{32}$/

/** SQL for the backends whose tag is `$1`. There is one while the snapshot lasts. */
export const HOLDERS = 'pg_catalog.pg_stat_get_activity(null) where application_name = $1'

export function newSnapshotId(name: string): SnapshotId {
  return parseSnapshotId(`${name}-${randomBytes(SECRET_BYTES).toString('hex')}`)
}

export function parseSnapshotId(text: string): SnapshotId {
  const name = ID.exec(text)?.groups?.name
  if (name === undefined) {
    throw new RowstreamError('BAD_QUERY', `${shown(text)} is not the id of a snapshot.`, {
      hint: 'POST /snapshots gives one.',
    })
  }
  // PostgreSQL keeps 63 characters of the tag, and this has 62.
  const tag = `rowstream snapshot ${createHash('sha256').update(text).digest('base64url')}`
  return { text, name, tag }
}

/** An id that never was a snapshot's gets the same answer, and so learns nothing. */
export function snapshotGone(): RowstreamError {
  return new RowstreamError(
    'SNAPSHOT_GONE',
    'The snapshot has ended, has expired, or has lost its connection to the database.',
    { hint: 'Make a new one with POST /snapshots, and start the read over.' },
  )
}
