// `_watch=SECONDS` runs a query again and again, and sends its whole result whenever that changes.
//
// What must stay true: `_watch` is applied or refused. If it were ignored, a dashboard would look
// current and never change.

import type { FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../../core/errors.js'
import { choiceValue, onlyValue, takeWatch, WATCH_PARAMETER } from '../../core/query/pairs.js'
import { rowSourceOf } from '../../core/rows/row-source.js'
import { lazy } from '../../core/waiting/lazy.js'
import type { IsAppParameter, Watch } from '../plugin/features.js'
import { queryPairs } from '../plugin/query-string.js'
import type { Streamable } from '../plugin/results.js'

const MIN_SECONDS = 0.1
const MAX_SECONDS = 86_400

const load = lazy(() => import('./watch-body.js'))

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
  const everyMs = 1000 * secondsIn(onlyValue(ofWatch, WATCH_PARAMETER) as string)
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

function secondsIn(text: string): number {
  const seconds = /^\d*\.?\d+$/.test(text) ? Number(text) : NaN
  if (seconds >= MIN_SECONDS && seconds <= MAX_SECONDS) return seconds
  throw new RowstreamError(
    'BAD_QUERY',
    `${WATCH_PARAMETER} must be a number of seconds from ${MIN_SECONDS} to ${MAX_SECONDS}, not ${shown(text)}.`,
  )
}
