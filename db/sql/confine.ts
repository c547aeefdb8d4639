import { RowstreamError } from '../../core/errors.js'
import type { RowWindow } from '../../core/query/item-range.js'
import { fromClause, orderClause, type Selection } from './selection.js'

/**
 * Keeps a selection to the rows that `window` has when it is counted from the first row, wherever
 * the read starts and whatever its own limit and offset are.
 */
export function confine(selection: Selection, { offset = 0, limit }: RowWindow): Selection {
  const { order, unique, where } = selection
  if (!unique) {
    throw new RowstreamError('NOT_RESUMABLE', 'These rows have no unique key to resume by.')
  }
  // As text, keys with NULLs are equal too, and every type can be hashed.
  const key = `row(${order.map(({ sql }) => sql).join(', ')})::text`
  const ordered = `select ${key} ${fromClause(selection)}${orderClause(order)}`
  const isInWindow = `${key} in (${ordered} limit ${limit ?? 'all'} offset ${offset})`
  return { ...selection, where: [...where, isInWindow] }
}
