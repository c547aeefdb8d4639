// `_watch=SECONDS` runs a query again and again, and sends its whole result whenever that changes.
//
// What must stay true: `_watch` is applied or refused. If it were ignored, a dashboard would look
// current and never change.

import type { FastifyReply, FastifyRequest } from 'fastify'
import { RowstreamError } from '../../core/errors.js'
import { choiceValue, takeWatch, WATCH_PARAMETER } from '../../core/query/pairs.js'
import { type Rows, rowSourceOf } from '../../core/rows/row-source.js'
import { lazy } from '../../core/waiting/lazy.js'
import type { IsAppParameter, Watch } from '../plugin/features.js'
import { queryPairs } from '../plugin/query-string.js'
import type { Streamable } from '../plugin/results.js'
import { intervalMsIn } from './interval.js'

const load = lazy(() => import('./watch-body.js'))
const loadAll = lazy(() => import('./watch-all.js'))

export function watch(
  request: FastifyRequest,
  result: Streamable,
  isAppParameter: IsAppParameter,
): Watch | undefined {
  const { ofWatch } = takeWatch(queryPairs(request))
  if (ofWatch.length === 0 || isAppParameter(WATCH_PARAMETER)) return undefined
  const items = 'items' in result ? result.items : []
  const watchTerms = rowSourceOf(items)?.watchTerms
  if (!watchTerms) {
    throw new RowstreamError(
      'NOT_SUPPORTED',
      `This route cannot be read again and again, so it takes no ${WATCH_PARAMETER}.`,
    )
  }
  const everyMs = intervalMsIn(ofWatch)
  const isPoll = choiceValue(ofWatch, '_poll', ['true']) !== undefined
  return {
    isPoll,
    async *body(schemas, options, route) {
      const { watchBody } = await load()
      const terms = await watchTerms()
      yield* watchBody({ request, route, items, terms, everyMs, isPoll }, schemas, options)
    },
  }
}

/**
 * A route's handler that carries several watches in one event stream, as in
 * `GET /watch?NAME=URL&NAME=URL`. Each URL is a request of its own to one of the application's
 * `expose()` routes, with the caller's headers, and passes through all of that route's hooks.
 *
 * @example
 * app.get('/watch', watchAll)
 */
export async function watchAll(request: FastifyRequest, reply: FastifyReply): Promise<Rows> {
  const { tileEvents } = await loadAll()
  return tileEvents(request, reply)
}
