import type { FastifyInstance } from 'fastify'
import { RowstreamError, shown } from '../core/errors.js'
import { onlyValue, type QueryPairs } from '../core/query/pairs.js'
import { spellField } from '../core/query/parse-field.js'
import { queryOf } from '../core/query/parse-query.js'
import { type Part, splitTable } from '../db/read/parts.js'
import type { Named } from './tables.js'

const DEFAULT_PARTS = 8
const MAX_PARTS = 256

export function partRoutes(app: FastifyInstance): void {
  app.get<Named>('/tables/:name/parts', async ({ scope, params, pairs }, { signal }) => {
    const asked = partCount(onlyValue(pairs.filter(isPartCount), 'n'))
    const others = pairs.filter((pair) => !isPartCount(pair))
    const count = onlyValue(others, '_after') ? 1 : asked
    const parts = await splitTable(scope, params.name, queryOf(others), count, signal)
    if (parts.length === 0) return [tableUrl(params.name, others)]
    return parts.map((part) => tableUrl(params.name, [...others, ...filtersFor(part)]))
  })
}

/** A table may have a column `n`; a filter on it has an operator and a dot. */
function isPartCount([name, value]: QueryPairs[number]): boolean {
  return name === 'n' && !/^[a-z].*\./.test(value)
}

function partCount(text = String(DEFAULT_PARTS)): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_PARTS) return Number(text)
  throw new RowstreamError(
    'BAD_QUERY',
    `n must be a whole number from 1 to ${MAX_PARTS}, not ${shown(text)}.`,
  )
}

function filtersFor({ field, isNull, from, below }: Part): QueryPairs {
  const tests: string[] = []
  if (isNull) tests.push('is.null')
  if (from !== undefined) tests.push(`gte.${from}`)
  if (below !== undefined) tests.push(`lt.${below}`)
  return tests.map((test) => [spellField(field), test])
}

function tableUrl(name: string, pairs: QueryPairs): string {
  const path = `/tables/${encodeURIComponent(name)}`
  if (pairs.length === 0) return path
  return `${path}?${new URLSearchParams(pairs.map((pair) => [...pair]))}`
}
