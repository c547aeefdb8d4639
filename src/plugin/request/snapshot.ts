// What must stay true: `_snapshot` is heeded or refused. Passed over, it would give newer rows.

import type { FastifyRequest } from 'fastify'
import { RowstreamError } from '../../../core/errors.js'
import { namesSnapshot, SNAPSHOT_PARAMETER } from '../../../core/query/pairs.js'
import { queryPairs } from './query-string.js'
import { routesParameters } from './wanted-rows.js'

/** For a response that cannot come from a snapshot. `except` are the route's own parameters. */
export function refuseSnapshot(request: FastifyRequest, except: readonly string[]): void {
  if (!queryPairs(request).some(namesSnapshot)) return
  if ([...except, ...routesParameters(request)].includes(SNAPSHOT_PARAMETER)) return
  throw new RowstreamError(
    'NOT_SUPPORTED',
    `This route cannot read from a snapshot, so it takes no ${SNAPSHOT_PARAMETER}.`,
  )
}
