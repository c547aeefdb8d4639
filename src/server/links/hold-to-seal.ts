// What must stay true: a request with a link gets no row, column or count that the link's own URL
// would not give. Whatever in a URL or a header can choose rows is checked or removed here.

import { createHash } from 'node:crypto'
import type { FastifyRequest } from 'fastify'
import { RowstreamError } from '../../../core/errors.js'
import {
  namesNumbers,
  onlyValue,
  type QueryPairs,
  takeWatch,
  without,
} from '../../../core/query/pairs.js'
import { splitExtension, type Target } from '../../../routes/extensions.js'
import type { LinkedRead } from '../../../routes/links.js'
import { lastEventId } from '../../plugin/resume.js'
import { preferHeader } from '../../plugin/headers.js'
import type { Seal } from './seal.js'

/** Not `_tz`, which changes what a filter means. */
const FREE_PARAMETERS = ['_format', '_download', '_csv', '_after']
/** A client that resumes changes these. */
const WINDOW_PARAMETERS = ['limit', 'offset']

export function sealOfQuery(pairs: QueryPairs): Pick<Seal, 'query' | 'limit' | 'offset'> {
  // `_numbers` and a watch's `_poll` are free, but not a filter on a column of either name.
  const polls = takeWatch(pairs).ofWatch.filter(([name]) => name === '_poll')
  const others = pairs.filter((pair) => !polls.includes(pair) && !namesNumbers(pair))
  const fixed = without(others, [...FREE_PARAMETERS, ...WINDOW_PARAMETERS])
  return {
    query: createHash('sha256').update(JSON.stringify(fixed)).digest('base64url'),
    limit: onlyValue(pairs, 'limit'),
    offset: onlyValue(pairs, 'offset'),
  }
}

/** Refuses a request that asks for anything but the sealed read. */
export function holdToSeal(request: FastifyRequest, pairs: QueryPairs, seal: Seal): LinkedRead {
  const target = targetOf(request, seal)
  const asked = sealOfQuery(pairs)
  if (asked.query !== seal.query) throw changed('parameters')
  holdHeaders(request, seal)

  const resumes = onlyValue(pairs, '_after') !== undefined || lastEventId(request) !== undefined
  if (!resumes && (asked.limit !== seal.limit || asked.offset !== seal.offset)) {
    throw changed('limit or offset')
  }
  if (!resumes || !hasWindow(seal)) return { target }

  // A limit counts from the position, and the holder can name any position.
  if (request.routeOptions.config.linkable?.handler !== undefined) {
    throw new RowstreamError('NOT_RESUMABLE', 'A link to this report cannot resume with a limit.')
  }
  const limit = seal.limit === undefined ? undefined : Number(seal.limit)
  return { target, window: { limit, offset: Number(seal.offset ?? 0) } }
}

function targetOf(request: FastifyRequest, { collection, name }: Seal): Target {
  const { linkable } = request.routeOptions.config
  const reads = request.method === 'GET' || request.method === 'HEAD'
  if (!reads || linkable?.collection !== collection) throw changed('route or method')
  const segment = linkable.handler ?? (request.params as { name: string }).name
  if (segment === name) return { name }
  const split = linkable.handler === undefined ? splitExtension(segment) : undefined
  if (split?.name === name) return split
  throw changed('table or report')
}

function holdHeaders(request: FastifyRequest, seal: Seal): void {
  const { headers } = request.raw
  for (const name of ['accept-profile', 'content-profile']) {
    if ((headers[name] ?? seal.schema) !== seal.schema) throw changed('schema')
  }
  headers['accept-profile'] = seal.schema
  // A count would tell of the rows outside the window.
  const harmless = hasWindow(seal) ? /^snapshot$/i : /^(snapshot|count\s*=\s*"?\w+"?)$/i
  const preferences = preferHeader(request).split(/[,;]/)
  headers.prefer = preferences.filter((text) => harmless.test(text.trim())).join(',')
}

function hasWindow({ limit, offset }: Seal): boolean {
  return limit !== undefined || offset !== undefined
}

function changed(part: string): RowstreamError {
  return new RowstreamError('FORBIDDEN', `A link gives one read, so its ${part} cannot change.`, {
    hint: `Only its extension, ${FREE_PARAMETERS.join(', ')}, _numbers and a watch's _poll can.`,
  })
}
