import { RowstreamError } from '../../core/errors.js'
import { isSnapshot, type Snapshot } from './snapshot.js'

/**
 * The rows that `next` sees and `seen` did not, from the one after `after`. A row's position is
 * `[seen, next, …key]`; the position between two batches is `[seen]`.
 */
export interface Batch {
  seen: Snapshot | null
  next: Snapshot
  after?: unknown[]
}

/** What is left of the batch that a caller's position is in. */
export function batchAt(position: unknown): Batch {
  const [seen, next, ...after] = Array.isArray(position) ? (position as unknown[]) : []
  const isBetweenBatches = next === undefined
  if (isSnapshot(seen) && isBetweenBatches) return { seen, next: seen }
  if ((seen === null || isSnapshot(seen)) && isSnapshot(next) && after.length > 0) {
    return { seen, next, after }
  }
  throw new RowstreamError(
    'BAD_AFTER',
    'A live stream goes on only from a position that it gave: the id of one of its events.',
  )
}

/** What the positions of a batch's rows start with, inside their brackets. */
export function positionPrefix({ seen, next }: Batch): string {
  return `${JSON.stringify(seen)},"${next}",`
}
