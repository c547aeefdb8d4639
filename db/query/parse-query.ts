import { RowstreamError, shown } from '../../core/errors.js'
import type { Selection } from '../sql/selection.js'
import { parseFilter } from './filter.js'
import { type OrderedField, parseOrder } from './order.js'
import type { Relation } from './relation.js'
import { parseSelect } from './select.js'

/** A query string's parameters, in order. */
export type QueryPairs = readonly (readonly [name: string, value: string])[]

/** The parameters that shape the result. All others of the grammar are filters. */
export const MODIFIERS = ['select', 'order', 'limit', 'offset']
/** The parameters that any stream takes, and that the plugin deals with. */
export const STREAM_PARAMETERS = ['_format', '_after', '_download', '_csv']

/** A parameter that may be given once. */
export function onlyValue(pairs: QueryPairs, name: string): string | undefined {
  const values = pairs.filter(([key]) => key === name)
  if (values.length > 1) throw new RowstreamError('BAD_QUERY', `${name} is given more than once.`)
  return values[0]?.[1]
}

/** A parameter that may be given once, as one of a few words. */
export function choiceValue<const T extends string>(
  pairs: QueryPairs,
  name: string,
  choices: readonly T[],
): T | undefined {
  const value = onlyValue(pairs, name)
  if (value === undefined || choices.includes(value as T)) return value as T | undefined
  throw new RowstreamError(
    'BAD_QUERY',
    `${name} can only be ${choices.map(shown).join(' or ')}, not ${shown(value)}.`,
  )
}

export function without(pairs: QueryPairs, names: readonly string[]): QueryPairs {
  return pairs.filter(([name]) => !names.includes(name))
}

/** What a query string in PostgREST's read grammar selects from a relation. */
export function parseQuery(
  pairs: QueryPairs,
  relation: Relation,
): Selection & { order: OrderedField[] } {
  const select = onlyValue(pairs, 'select') ?? ''
  const order = onlyValue(pairs, 'order')
  const columns = parseSelect(select, relation)
  const parameters = relation.parameters.copy()
  const filters = without(pairs, [...MODIFIERS, ...STREAM_PARAMETERS])
  const where = filters.map(([name, value]) => {
    if (name.startsWith('_') && !relation.columns.some((column) => name.startsWith(column.name))) {
      throw new RowstreamError('BAD_QUERY', `There is no parameter or column ${shown(name)}.`, {
        hint: `Every stream takes ${STREAM_PARAMETERS.join(', ')}.`,
      })
    }
    return parseFilter(name, value, relation, parameters)
  })
  const suspects = new Set([
    select.includes('::') && 'select',
    order && 'order',
    ...filters.map(([name]) => `the filter ${shown(name)}`),
    relation.blame,
  ])
  return {
    from: relation.from,
    basis: relation.basis,
    keysCheck: relation.keysCheck,
    plain: relation.plain,
    hidesRows: relation.hidesRows,
    columns,
    where,
    parameters,
    ...parseOrder(order, relation),
    limit: rowCount(pairs, 'limit'),
    offset: rowCount(pairs, 'offset'),
    blame: [...suspects].filter(Boolean).join(' or ') || undefined,
  }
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
