// Lets `reply.send()` take items. Whatever hooks, error handlers and not-found handlers answer
// with passes through it, as does the result of a route that the plugin has never seen.
//
// What must stay true: a generator never reaches Fastify's serializer, which writes it as `{}`.

import { setImmediate as nextTurn } from 'node:timers/promises'
import { types } from 'node:util'
import type { FastifyInstance, FastifyReply, RouteOptions } from 'fastify'
import { RowstreamError, streamError } from '../../core/errors.js'
import { isPlain } from '../../core/json/is-plain.js'
import { isItemStream, someProperty } from '../formats/serialize/items.js'
import { toHttpError } from './http-error.js'
import { streamsIn } from './open-streams.js'
import { stateOf } from './request-state.js'
import { respond } from './respond.js'
import { declaredResult, type Streamable } from './results.js'
import { Route } from './route.js'
import { routeOf } from './stream-route.js'

type Send = (this: FastifyReply, payload?: unknown) => FastifyReply

export function decorateSend(app: FastifyInstance): void {
  let inherited: Send | undefined
  const send: Send = function (payload) {
    const state = stateOf(this.request)
    // Fastify sends an empty body for an async function that has not returned its reply.
    if (payload === undefined && state.isOpening) return this
    // Under `inject()`, it also sends the error of a broken stream as if it were a new one.
    if (state.isBroken) return this
    state.isOpening = false
    inherited ??= overridden(this, 'send', send)
    const streamable = !this.sent && mayHoldItems(payload) && streamableOf(payload, this)
    if (!streamable) return inherited.call(this, payload)

    void stream(this, streamable, app)
    // Only now, since a stream that has nothing to add is answered at once, with an empty body.
    state.isOpening = true
    state.hasSentItems = true
    return this
  }
  app.decorateReply('send', send as never)
}

/** `reply.compress()` of @fastify/compress goes this way, and needs its text at once. */
export function decorateSerialize(app: FastifyInstance): void {
  function serialize(this: FastifyReply, payload: unknown): unknown {
    if (types.isGeneratorObject(payload)) {
      const message = 'A generator cannot be serialized at once. Return it, or use reply.send().'
      throw toHttpError(new RowstreamError('BAD_ITEM', message))
    }
    return overridden(this, 'serialize', serialize).call(this, payload)
  }
  app.decorateReply('serialize', serialize as never)
}

/** The method of a reply that `override` hides. */
function overridden<Method>(reply: FastifyReply, name: string, override: Method): Method {
  type Methods = Record<string, Method>
  let holder = reply as unknown as Methods
  while (!Object.hasOwn(holder, name) || holder[name] !== override) {
    holder = Object.getPrototypeOf(holder) as Methods
  }
  return (Object.getPrototypeOf(holder) as Methods)[name]
}

/** Node and web streams are left to Fastify, which sends them as bytes. */
function mayHoldItems(payload: unknown): payload is object {
  if (Array.isArray(payload)) return true
  if (isItemStream(payload)) return !('pipe' in payload) && !('getReader' in payload)
  return isPlain(payload)
}

function streamableOf(payload: object, reply: FastifyReply): Streamable | undefined {
  if (isItemStream(payload)) return { items: payload }
  const route = routeOf(reply.request)
  if (Array.isArray(payload)) {
    // An error handler's array is no list of the route's items.
    return route?.declared && reply.statusCode < 300 ? { items: payload } : undefined
  }
  if (route?.declared) return declaredResult(payload)
  // A response schema hides a generator or refuses it, so only without one would it become `{}`.
  const hasSchema = reply.request.routeOptions.schema?.response !== undefined
  const losesItems =
    !hasSchema && someProperty(payload, (object, name) => types.isGeneratorObject(object[name]))
  return losesItems ? declaredResult(payload) : undefined
}

async function stream(
  reply: FastifyReply,
  streamable: Streamable,
  app: FastifyInstance,
): Promise<void> {
  try {
    await respond(reply, streamable, routeOf(reply.request) ?? unknownRoute(reply, app))
  } catch (error) {
    // The function that called `send()` gets to return first.
    await nextTurn()
    reply.send(streamError(error))
  }
}

/**
 * A not-found handler has no options. Those of a route that the plugin has not seen cannot be had
 * from Fastify, and may hide fields, so its items must not be sent.
 */
function unknownRoute({ request, server }: FastifyReply, app: FastifyInstance): Route {
  // After `callNotFound()`, a reply may belong to a scope that has no plugin.
  if (request.is404) return new Route(streamsIn(server) ? server : app, {} as RouteOptions)
  const message =
    `The route ${request.routeOptions.url} cannot stream, because it was added before the ` +
    'rowstream plugin had loaded. Put `await app.register(rowstream)` before it.'
  throw toHttpError(new RowstreamError('INTERNAL', message))
}
