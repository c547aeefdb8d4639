import type { FastifyRequest } from 'fastify'
import type { QueryPairs } from '../../core/query/pairs.js'
import type { Format } from '../formats/format.js'
import type { StreamControl } from './stream-control.js'

/** All that the plugin remembers of one request and its reply. */
class RequestState {
  /** The query string, once it has been parsed. */
  pairs: QueryPairs | undefined
  /** The format whose extension the route has found in its path. */
  extension: Format | undefined
  /** The time zone that the server gives a request which names none. */
  defaultZone: string | undefined
  /** Whether the handler has read `request.after`, and so resumes. */
  hasReadAfter = false
  /** Made when `reply.signal` is first read, or a stream begins. */
  control: StreamControl | undefined
  /** Whether `reply.send()` has been given items. To Fastify, a reply is sent only once it ends. */
  hasSentItems = false
  /** Whether those still wait for their first item. */
  isOpening = false
  /** Whether the client has the result already, and so gets a 304. */
  isUnchanged = false
  /** Whether the stream has failed after it began, and the `onError` hooks have been told. */
  isBroken = false
}

const STATE = Symbol('rowstream request')

/** A `WeakMap` would keep all that a short request made alive until a full collection. */
export function stateOf(request: FastifyRequest & { [STATE]?: RequestState }): RequestState {
  request[STATE] ??= new RequestState()
  return request[STATE]
}
