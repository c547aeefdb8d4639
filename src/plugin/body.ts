// Puts what a request asks in the terms of `serialize()`, which knows no HTTP, and calls it, or
// has a watch or a shared query do so.
//
// What must stay true: a parameter that would change the rows is applied or refused, never ignored.

import type { FastifyReply, FastifyRequest } from 'fastify'
import { RowstreamError } from '../../core/errors.js'
import { namesSnapshot, SNAPSHOT_PARAMETER } from '../../core/query/pairs.js'
import type { RowSource } from '../../core/rows/row-source.js'
import type { KeyTrace } from '../../core/rows/source-keys.js'
import { serializeEnvelope } from '../formats/serialize/envelope.js'
import type { ItemSchema } from '../formats/serialize/item-schema.js'
import { type Items, listsOf } from '../formats/serialize/items.js'
import { usableSource } from '../formats/serialize/open-rows.js'
import type { Caller, SerializeOptions } from '../formats/serialize/options.js'
import { type Body, serialize } from '../formats/serialize/serialize.js'
import type { IsAppParameter, ReplySchemas, Watch } from './features.js'
import { announce, applyCount } from './headers.js'
import type { Choice } from './negotiate.js'
import { guardsFormulas, queryPairs, wantedNumbers, wantsBom } from './query-string.js'
import type { Streamable } from './results.js'
import { asksToResume, checkResumed, rowsSoFar } from './resume.js'
import type { Route } from './route.js'
import type { StreamControl } from './stream-control.js'
import { applyZone, refuseZone } from './time-zone.js'

interface BodyOptions {
  route: Route
  choice: Choice
  schemas: ReplySchemas
  control: StreamControl
  trace: KeyTrace | undefined
  watch: Watch | undefined
}

/** Nothing runs until the body is pulled, unless its query may be shared. */
export function bodyOf(
  reply: FastifyReply,
  result: Streamable,
  given: BodyOptions,
): Body | Promise<Body> {
  const { route, choice, schemas, watch } = given
  const { request } = reply
  const { format, omitNulls } = choice
  const lists = listsIn(result, schemas)
  const keepsEnvelope = 'envelope' in result && format.embeddable
  if (!keepsEnvelope && lists.length !== 1) {
    throw new RowstreamError(
      'NOT_ACCEPTABLE',
      'This response holds several lists, so it can only be sent as application/json.',
    )
  }

  const sources = lists.map(({ items, schema }) => usableSource(items, schema))
  const isAppParameter = appParameters(request, route, sources)
  if (!sources[0]?.takesSnapshot) refuseSnapshot(request, isAppParameter)
  // A response is in the caller's time zone only if all of its lists can be.
  const takesZone = sources.every((source) => source && !source.hasFixedZone)
  const isHead = request.method === 'HEAD'
  const options: Omit<SerializeOptions, 'signal'> = {
    format,
    omitNulls,
    guard: guardsFormulas(request),
    bom: wantsBom(request),
    numbers: wantedNumbers(request, isAppParameter),
    zone: takesZone ? applyZone(reply, isAppParameter) : refuseZone(request, isAppParameter),
    maxRows: isHead ? 0 : undefined,
    key: route.declared?.key,
    columns: route.declared?.columns,
    trace: given.trace,
    caller: callerOf(reply, route),
    onOpen: (reading) => announce(reading, reply),
  }
  const withSignal = (): SerializeOptions => ({ ...options, signal: given.control.signal })
  if (watch && !isHead) return watch.body(schemas, withSignal(), route)
  if (keepsEnvelope) return serializeEnvelope(result.envelope, schemas.property, withSignal())
  const [{ items, schema }] = lists
  const [source] = sources
  const { sharing } = route.streams.features
  const isRead = isHead || request.method === 'GET'
  if (!sharing || !source?.watchTerms || !isRead || format.events) {
    return serialize(items, schema, withSignal())
  }
  return sharing({
    reply,
    route,
    source,
    choice,
    variant: schemas.variant,
    options,
    isAppParameter,
    serialize: (own) => serialize(items, schema, own),
  })
}

/** Those that the schemas do not hide. */
function listsIn(
  result: Streamable,
  schemas: ReplySchemas,
): { items: Items; schema: ItemSchema }[] {
  if ('items' in result) return [{ items: result.items, schema: schemas.item }]
  return listsOf(result.envelope).flatMap(({ path, items }) => {
    const schema = schemas.property(path, true)
    return schema ? [{ items, schema }] : []
  })
}

/** Those that the route's querystring schema declares, or that one of its sources ignores. */
export function appParameters(
  request: FastifyRequest,
  route: Route,
  sources: readonly (RowSource | undefined)[],
): IsAppParameter {
  return (name) =>
    sources.some((source) => source?.ignored?.includes(name)) ||
    route.parameters(request).includes(name)
}

/** If it were ignored, `_snapshot` would give newer rows. */
function refuseSnapshot(request: FastifyRequest, isAppParameter: IsAppParameter): void {
  if (!queryPairs(request).some(namesSnapshot) || isAppParameter(SNAPSHOT_PARAMETER)) return
  throw new RowstreamError(
    'NOT_SUPPORTED',
    `This route cannot read from a snapshot, so it takes no ${SNAPSHOT_PARAMETER}.`,
  )
}

function callerOf(reply: FastifyReply, route: Route): Caller {
  const { request, log } = reply
  return {
    isResumed: asksToResume(request, true),
    rowsSoFar: rowsSoFar(request),
    limit: queryPairs(request).find(([name]) => name === 'limit')?.[1],
    count: () => applyCount(reply),
    wanted(except) {
      const { query } = route.streams.features
      if (!query) throw new TypeError('The plugin was put together without the query grammar.')
      return query(reply, [...except, ...route.parameters(request)])
    },
    checkResumed: (resumed, idsArePositions) => checkResumed(request, resumed, idsArePositions),
    warn: (message) => route.warnOnce(log, message),
    onCleanupError: (error) =>
      log.error({ err: error }, 'a stream failed while it was being stopped'),
  }
}
