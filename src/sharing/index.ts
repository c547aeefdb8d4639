// Requests that ask the same for a small result share a query, or with `_max_age` a result that was
// kept. Such a result has an `ETag`.
//
// What must stay true: two requests share only if the route, all in the request that shapes its
// body, and the identity that PostgreSQL sees are the same.

import { RowstreamError, shown } from '../../core/errors.js'
import { MAX_AGE_PARAMETER, maxAgeIn, namesMaxAge, onlyValue } from '../../core/query/pairs.js'
import { lazy } from '../../core/waiting/lazy.js'
import type { Body } from '../formats/serialize/serialize.js'
import type { SourcedReply } from '../plugin/features.js'
import { queryPairs } from '../plugin/query-string.js'

const load = lazy(() => import('./shared-body.js'))

export async function sharing(asked: SourcedReply): Promise<Body> {
  const maxAge = maxAgeOf(asked)
  return (await load()).sharedBody(asked, maxAge)
}

/** In seconds. */
function maxAgeOf({ reply, source, isAppParameter }: SourcedReply): number | undefined {
  const given = queryPairs(reply.request).filter(namesMaxAge)
  if (given.length === 0 || isAppParameter(MAX_AGE_PARAMETER)) return source.maxAge
  const text = onlyValue(given, MAX_AGE_PARAMETER) as string
  return maxAgeIn(text, (rule) => {
    return new RowstreamError('BAD_QUERY', `${MAX_AGE_PARAMETER} ${rule}, not ${shown(text)}.`)
  })
}
