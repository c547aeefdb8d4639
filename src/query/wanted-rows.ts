import type { FastifyReply, FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../../core/errors.js'
import { takeBlocks } from '../../core/query/blocks.js'
import { itemRange, overlap, type RowWindow } from '../../core/query/item-range.js'
import {
  type QueryPairs,
  refuseResumingAnyOrder,
  takeSnapshotId,
  takeWatch,
  without,
} from '../../core/query/pairs.js'
import { queryOf } from '../../core/query/parse-query.js'
import type { Query } from '../../core/query/tree.js'
import { shapeOf, withSlots } from '../../core/query/shape.js'
import type { WantedRows } from '../../core/query/wanted-rows.js'
import { applyCount, confirmPreference, preferHeader, varyBy } from '../plugin/headers.js'
import { queryPairs } from '../plugin/query-string.js'

const PREFERS_SNAPSHOT = /(^|[,;])\s*snapshot\s*($|[,;])/i

/**
 * What the URL, `Prefer` and `Range` ask for, `except` for parameters that are the route's own, and
 * those that `isServers` picks. The headers that answer `Prefer` are set on the reply.
 */
export function wantedRows(
  reply: FastifyReply,
  except: readonly string[],
  isServers?: (pair: QueryPairs[number]) => boolean,
): WantedRows {
  const { request } = reply
  const all = queryPairs(request)
  const asked = without(withSlots(all), except).filter((pair) => !isServers?.(pair))
  const { ofWatch, others: pairs } = takeWatch(asked)
  // A watch has no header to put a count in, and reads each result at one moment anyway.
  const prefer = ofWatch.length > 0 ? '' : preferHeader(request)
  const snapshot = PREFERS_SNAPSHOT.test(prefer)
  varyBy(reply, 'Prefer, Range, Range-Unit')
  const range = rangeOf(request)
  if (snapshot) confirmPreference(reply, 'snapshot')
  const count = ofWatch.length > 0 ? undefined : applyCount(reply)
  const { snapshotId, others: ofRows } = takeSnapshotId(pairs)
  const { blocks, others } = takeBlocks(ofRows, snapshotId)
  const { after } = request
  if (after !== undefined) refuseResumingAnyOrder(others)
  const query = ofWatch.length > 0 ? watched(queryOf(others)) : queryOf(others)
  return {
    query: range ? within(range, query) : query,
    selectsFields: pairs.some(([name]) => name === 'select'),
    options: { after, snapshot, count },
    snapshotId,
    blocks,
    range,
    shape: shapeOf(all, except),
  }
}

/** HTTP gives `Range` no meaning in a request that may change something. */
function rangeOf({ method, headers }: FastifyRequest): RowWindow | undefined {
  if (headers.range === undefined || !['GET', 'HEAD'].includes(method)) return undefined
  const range = itemRange(headers.range, headers['range-unit'] as string | undefined)
  if (typeof range !== 'string') return range
  const problem = range === 'backwards' ? 'ends before it starts' : 'is not one range of rows'
  throw new RowstreamError('BAD_QUERY', `The Range ${shown(headers.range)} ${problem}.`, {
    hint: 'Rows count from 0. Write 0-9 for the first ten, or 10- for the rest.',
  })
}

function watched(query: Query): Query {
  return (source) => ({ ...query(source), watched: true })
}

function within(range: RowWindow, query: Query): Query {
  return (...names) => {
    const tree = query(...names)
    return { ...tree, ...overlap(tree, range) }
  }
}
