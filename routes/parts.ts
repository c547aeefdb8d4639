import type { FastifyInstance } from 'fastify'
import { RowstreamError, shown } from '../core/errors.js'
import { BLOCKS_PARAMETER, spellBlocks, takeBlocks } from '../core/query/blocks.js'
import {
  isParameter,
  onlyValue,
  type QueryPairs,
  refuseResumingAnyOrder,
  spellPairs,
  statingZone,
  takeSnapshotId,
} from '../core/query/pairs.js'
import { spellField } from '../core/query/parse-field.js'
import { queryOf } from '../core/query/parse-query.js'
import { withoutSchema } from '../core/query/schema-parameter.js'
import { type KeyRange, type Part, splitTable } from '../db/tables/parts.js'
import { tableTarget } from './extensions.js'
import { addRead } from './reads.js'

const DEFAULT_PARTS = 8
const MAX_PARTS = 256
/** Of the URLs together, each of which repeats the query. */
const MAX_ANSWER_LENGTH = 16 * 1024 * 1024
const isPartCount = isParameter('n')

export function partRoutes(app: FastifyInstance): void {
  addRead(app, '/tables/:name/parts', {}, async (request, reply) => {
    const { scope, params, pairs } = request
    const asked = partCount(onlyValue(pairs.filter(isPartCount), 'n'))
    const zone = reply.applyZone()
    const others = statingZone(
      pairs.filter((pair) => !isPartCount(pair)),
      zone,
    )
    const resumes = Boolean(onlyValue(others, '_after'))
    if (resumes) refuseResumingAnyOrder(others)
    const { name } = await tableTarget(reply, params.name)
    const { snapshotId, others: ofRows } = takeSnapshotId(withoutSchema(others))
    const { blocks, others: ofQuery } = takeBlocks(ofRows, snapshotId)
    const fitting = Math.floor(MAX_ANSWER_LENGTH / request.url.length)
    const count = resumes || blocks ? 1 : Math.min(asked, fitting)
    const { parts, scattered } = await splitTable(scope, name, queryOf(ofQuery), count, {
      zone,
      snapshotId,
      signal: reply.signal,
    })
    if (scattered) reply.header('rowstream-scattered', 'true')
    if (parts.length === 0) return [tableUrl(params.name, others)]
    return parts.map((part) => tableUrl(params.name, [...others, ...parametersFor(part)]))
  })
}

function partCount(text = String(DEFAULT_PARTS)): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_PARTS) return Number(text)
  throw new RowstreamError(
    'BAD_QUERY',
    `n must be a whole number from 1 to ${MAX_PARTS}, not ${shown(text)}.`,
  )
}

function parametersFor(part: Part): QueryPairs {
  return 'field' in part ? filtersFor(part) : [[BLOCKS_PARAMETER, spellBlocks(part)]]
}

function filtersFor({ field, isNull, from, below }: KeyRange): QueryPairs {
  const tests: string[] = []
  if (isNull) tests.push('is.null')
  if (from !== undefined) tests.push(`gte.${from}`)
  if (below !== undefined) tests.push(`lt.${below}`)
  return tests.map((test) => [spellField(field), test])
}

function tableUrl(name: string, pairs: QueryPairs): string {
  const path = `/tables/${encodeURIComponent(name)}`
  if (pairs.length === 0) return path
  return `${path}?${spellPairs(pairs)}`
}
