import { RowstreamError, shown } from '../errors.js'
import { onlyValue, type QueryPairs, STREAM_PARAMETERS, without } from './pairs.js'
import { parseCondition } from './parse-condition.js'
import { parseOrder } from './parse-order.js'
import { parseSelect } from './parse-select.js'
import type { QueryTree } from './tree.js'
import type { SourceNames } from './source-names.js'

/** The parameters that shape the result. All others of the grammar are conditions. */
export const MODIFIERS = ['select', 'order', 'limit', 'offset']

/**
 * A query that is waiting for the names of its source's columns: a name such as `a.b` needs no
 * quotes if there is such a column.
 */
export type Query = (source: SourceNames) => QueryTree

/** A query string in PostgREST's read grammar. */
export function queryOf(pairs: QueryPairs): Query {
  return (source) => parseQuery(pairs, source)
}

function parseQuery(pairs: QueryPairs, source: SourceNames): QueryTree {
  const select = onlyValue(pairs, 'select') ?? ''
  const order = onlyValue(pairs, 'order')
  const conditions = without(pairs, [...MODIFIERS, ...STREAM_PARAMETERS])
  for (const [name] of conditions) refuseUnknownOption(name, source)
  const suspects = [
    select.includes('::') && 'select',
    order && 'order',
    ...conditions.map(([name]) => `the filter ${shown(name)}`),
  ]
  return {
    select: parseSelect(select, source),
    where: conditions.map(([name, value]) => parseCondition(name, value, source)),
    order: order === undefined ? [] : parseOrder(order, source),
    limit: rowCount(pairs, 'limit'),
    offset: rowCount(pairs, 'offset'),
    blame: [...new Set(suspects)].filter(Boolean).join(' or ') || undefined,
  }
}

function refuseUnknownOption(name: string, source: SourceNames): void {
  if (!name.startsWith('_') || source.columns.some((column) => name.startsWith(column.name))) return
  throw new RowstreamError('BAD_QUERY', `There is no parameter or column ${shown(name)}.`, {
    hint: `Every stream takes ${STREAM_PARAMETERS.join(', ')}.`,
  })
}

function rowCount(pairs: QueryPairs, name: string): number | undefined {
  const text = onlyValue(pairs, name)
  if (text === undefined) return undefined
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text)
  throw new RowstreamError(
    'BAD_QUERY',
    `${name} must be a whole number from 0 to ${Number.MAX_SAFE_INTEGER}, not ${shown(text)}.`,
  )
}
