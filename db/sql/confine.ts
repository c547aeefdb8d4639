import { RowstreamError } from '../../core/errors.js'
import type { RowWindow } from '../../core/query/item-range.js'
import { eachRow } from '../connection/executor.js'
import type { Statement } from '../connection/statement.js'
import { fromClause, orderClause, type Selection } from './selection.js'

/**
 * Keeps a selection to the rows that `window` has when it is counted from the first row, wherever
 * the read starts and whatever its own limit and offset are.
 */
export function confine(selection: Selection, window: RowWindow): Selection {
  const { offset = 0, limit } = window
  const { order, unique, where } = selection
  if (!unique) {
    throw new RowstreamError('NOT_RESUMABLE', 'These rows have no unique key to resume by.')
  }
  // As text, keys with NULLs are equal too, and every type can be hashed.
  const key = `row(${order.map(({ sql }) => sql).join(', ')})::text`
  const ordered = `select ${key} ${fromClause(selection)}${orderClause(order)}`
  const isInWindow = `${key} in (${ordered} limit ${limit ?? 'all'} offset ${offset})`
  const windowCheck = unique === 'claimed' ? noTiesAtEdges(selection, window) : undefined
  return { ...selection, where: [...where, isInWindow], windowCheck }
}

/** A row outside the window would be let in if it had the key of one inside. */
function noTiesAtEdges(selection: Selection, { offset = 0, limit }: RowWindow): Statement {
  const { order, parameters, callerInput } = selection
  const edges = limit === undefined ? [offset] : [offset, offset + limit]
  // Each row has the places of the first and the last row that tie with it.
  const ties = `select rank() over ties as first, count(*) over ties as last
    ${fromClause(selection)} window ties as (${orderClause(order)})
    ${orderClause(order)} limit ${edges.at(-1)}`
  const spansEdge = edges.map((edge) => `first <= ${edge} and last > ${edge}`).join(' or ')
  return {
    sql: `select from (${ties}) as ties where ${spansEdge}`,
    ...parameters,
    callerInput,
    sink: eachRow(() => {
      throw new RowstreamError(
        'NOT_RESUMABLE',
        "Several rows share a key at this link's limit or offset.",
      )
    }),
  }
}
