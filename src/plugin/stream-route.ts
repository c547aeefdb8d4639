import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import { isItemStream, type Items } from '../formats/serialize/items.js'
import { toHttpError } from './http-error.js'
import { stateOf } from './request-state.js'
import { respond } from './respond.js'
import { declaredResult, undeclaredResult } from './results.js'
import { Route } from './route.js'

/** A key in a route's `config`, which is all of its options that Fastify shows to a request. */
const ROUTE = Symbol('rowstream route')

/** Nothing for a not-found handler, or for a route that was added before the plugin had loaded. */
export function routeOf(request: FastifyRequest): Route | undefined {
  return (request.routeOptions.config as { [ROUTE]?: Route })[ROUTE]
}

/** Makes a route send as a stream whatever items its handler returns. */
export function adoptRoute(app: FastifyInstance, options: RouteOptions): void {
  const route = new Route(app, options)
  options.config = Object.assign({}, options.config, { [ROUTE]: route })

  // On an ordinary route, a database's error stays as it is. Rowstream's own get their status.
  const refuse = (error: unknown): never => {
    throw toHttpError(route.declared ? route.streams.explain(error) : error)
  }
  const { handler } = options
  options.handler = function (request, reply) {
    // A hook has answered.
    if (stateOf(request).hasSentItems) return reply
    const settle = (result: unknown): unknown => {
      if (result === undefined) return stateOf(request).hasSentItems ? reply : undefined
      return route.declared || isItemStream(result) ? answer(reply, result, route) : result
    }
    const result: unknown = handler.call(this, request, reply)
    // A reply has a `then` too.
    if (result === reply) return reply
    const isPromise = typeof (result as Partial<Promise<unknown>> | null)?.then === 'function'
    return isPromise ? (result as Promise<unknown>).then(settle, refuse) : settle(result)
  }
}

/** Streams the result if it holds items, and otherwise gives what Fastify is to send. */
async function answer(reply: FastifyReply, result: unknown, route: Route): Promise<unknown> {
  const streamable = route.declared
    ? declaredResult(result)
    : await undeclaredResult(result as Items, reply)
  if (!streamable) {
    route.schemas?.onPlainResult(reply, result)
    return result
  }
  if ('payload' in streamable) return streamable.payload
  await respond(reply, streamable, route)
  return reply
}
