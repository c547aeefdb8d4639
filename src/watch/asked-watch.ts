// What must stay true: `_watch` is heeded or refused. Passed over, it would leave a dashboard that
// looks current and never changes.

import type { FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../../core/errors.js'
import { choiceValue, onlyValue, takeWatch, WATCH_PARAMETER } from '../../core/query/pairs.js'
import { type RowSource, rowSourceOf } from '../../core/rows/row-source.js'
import { queryPairs } from '../plugin/request/query-string.js'
import { routesParameters } from '../plugin/request/wanted-rows.js'
import type { Items } from '../plugin/response/items.js'
import type { Streamable } from '../plugin/response/results.js'

const MIN_SECONDS = 0.1
const MAX_SECONDS = 86_400

export interface AskedWatch {
  items: Items
  source: Required<Pick<RowSource, 'watchTerms'>> & RowSource
  everyMs: number
  /** Whether one result is wanted, and then the end. */
  isPoll: boolean
}

export function askedWatch(request: FastifyRequest, result: Streamable): AskedWatch | undefined {
  const { ofWatch } = takeWatch(queryPairs(request))
  if (ofWatch.length === 0) return undefined
  const source = 'items' in result ? rowSourceOf(result.items) : undefined
  const own = [...(source?.ignored ?? []), ...routesParameters(request)]
  if (own.includes(WATCH_PARAMETER)) return undefined
  if (!('items' in result) || !source?.watchTerms) {
    throw new RowstreamError(
      'NOT_SUPPORTED',
      `This route cannot be read again and again, so it takes no ${WATCH_PARAMETER}.`,
    )
  }
  return {
    items: result.items,
    source: source as AskedWatch['source'],
    everyMs: 1000 * secondsIn(onlyValue(ofWatch, WATCH_PARAMETER) as string),
    isPoll: choiceValue(ofWatch, '_poll', ['true']) !== undefined,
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
