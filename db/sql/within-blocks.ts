import { RowstreamError } from '../../core/errors.js'
import type { BlockRange } from '../../core/query/blocks.js'
import type { Selection } from './selection.js'

/**
 * Only a table's own rows lie in blocks. Under a policy, the gaps between them would tell of the
 * rows that it hides.
 */
export function liesInBlocks({ source, grouped }: Selection): boolean {
  return source.hidesRows === false && !grouped
}

/** Keeps a selection to the rows in these blocks: of its table, and of each table below that. */
export function withinBlocks(selection: Selection, { first, last }: BlockRange): Selection {
  if (!liesInBlocks(selection)) {
    throw new RowstreamError(
      'NOT_SUPPORTED',
      '_blocks is not for views, reports, groups, or tables under row-level security.',
    )
  }
  const bounds = [`t.ctid >= '(${first},0)'`]
  if (last !== undefined) bounds.push(`t.ctid < '(${last + 1},0)'`)
  return { ...selection, where: [...selection.where, ...bounds], inBlocks: true }
}
