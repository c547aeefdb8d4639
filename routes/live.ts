import type { FastifyInstance } from 'fastify'
import { RowstreamError } from '../core/errors.js'
import {
  choiceValue,
  ORDER_PARAMETER,
  type QueryPairs,
  takeAnyOrder,
  without,
} from '../core/query/pairs.js'
import { queryOf } from '../core/query/parse-query.js'
import { withoutSchema } from '../core/query/schema-parameter.js'
import type { LiveHub } from '../db/live/hub.js'
import { readLive, type WantedLiveRows } from '../db/live/read-live.js'
import type { Named } from './reads.js'

export function liveRoutes(app: FastifyInstance, hub: LiveHub): void {
  app.get<Named>('/live/:name', { stream: true }, ({ scope, params, pairs, after }) =>
    readLive(scope, hub, params.name, wantedLiveRows(withoutSchema(pairs), after)),
  )
}

function wantedLiveRows(pairs: QueryPairs, after: unknown): WantedLiveRows {
  const modifier = pairs.find(([name]) => ['order', 'limit', 'offset'].includes(name))?.[0]
  const refused = modifier ?? (takeAnyOrder(pairs).anyOrder ? ORDER_PARAMETER : undefined)
  if (refused) {
    throw new RowstreamError(
      'BAD_QUERY',
      `A live stream takes no ${refused}: its rows come as they are committed.`,
    )
  }
  const ofQuery = without(pairs, ['_from', '_poll', '_after', '_format', '_download'])
  return {
    query: queryOf(ofQuery),
    id: JSON.stringify(ofQuery),
    after,
    fromNow: choiceValue(pairs, '_from', ['start', 'now']) === 'now',
    poll: choiceValue(pairs, '_poll', ['true']) !== undefined,
  }
}
