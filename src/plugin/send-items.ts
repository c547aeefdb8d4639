// Lets `reply.send()` take items. Whatever hooks, error handlers and not-found handlers answer
// with passes through it, as does the result of a route that the plugin has never seen.
//
// What must stay true: a generator never reaches Fastify's serializer, which writes it as `{}`.

import { setImmediate as nextTurn } from 'node:timers/promises'
import { types } from 'node:util'
import type { FastifyInstance, FastifyReply, RouteOptions } from 'fastify'
import { RowstreamError } from '../../core/errors.js'
import type { OpenStreams } from './open-streams.js'
import { isBroken } from './response/error-hooks.js'
import { toHttpError } from './response/http-error.js'
import { isItemStream } from './response/items.js'
import { respond, type RouteSetup } from './response/respond.js'
import { declaredResult, isEnvelope, type Streamable } from './response/results.js'
import { RouteSerializers } from '../schema/route-serializers.js'

/** What the plugin knows of a route that it has seen. */
interface KnownRoute {
  /** Whether it has the `stream` option for its responses. */
  isDeclared: boolean
  setUp(): RouteSetup
}

type Send = (this: FastifyReply, payload?: unknown) => FastifyReply

const KNOWN_ROUTE = Symbol('rowstream route')

/** Replies that `send()` has been given items for. */
const taken = new WeakSet<FastifyReply>()
/** Those of them that still wait for their first item. */
const opening = new WeakSet<FastifyReply>()

export function rememberRoute(route: RouteOptions, known: KnownRoute): void {
  route.config = Object.assign({}, route.config, { [KNOWN_ROUTE]: known })
}

/** Fastify counts a reply as sent only once it has ended, which for a stream is much later. */
export const isTaken = (reply: FastifyReply): boolean => taken.has(reply)

export function decorateSend(
  app: FastifyInstance,
  streamsOf: (reply: FastifyReply) => OpenStreams,
): void {
  let inherited: Send | undefined
  const send: Send = function (payload) {
    // Fastify sends an empty body for an async function that has not returned its reply.
    if (payload === undefined && opening.has(this)) return this
    // Under `inject()`, it also sends the error of a broken stream as if it were a new one.
    if (isBroken(this)) return this
    opening.delete(this)
    inherited ??= overridden(this, 'send', send)
    if (this.sent || !mayHoldItems(payload)) return inherited.call(this, payload)

    const config: object = this.request.routeOptions.config
    const route = (config as Record<symbol, KnownRoute | undefined>)[KNOWN_ROUTE]
    const streamable = streamableOf(payload, route, this)
    if (!streamable) return inherited.call(this, payload)
    void stream(this, streamable, route, streamsOf(this))
    // Only now, since a stream that has nothing to add is answered at once, with an empty body.
    opening.add(this)
    taken.add(this)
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
  return isEnvelope(payload)
}

function streamableOf(
  payload: object,
  route: KnownRoute | undefined,
  reply: FastifyReply,
): Streamable | undefined {
  if (isItemStream(payload)) return { items: payload }
  if (Array.isArray(payload)) {
    // An error handler's array is no list of the route's items.
    return route?.isDeclared && reply.statusCode < 300 ? { items: payload } : undefined
  }
  if (route?.isDeclared) return declaredResult(payload)
  // A response schema hides a generator or refuses it, so only without one would it become `{}`.
  const hasSchema = reply.request.routeOptions.schema?.response !== undefined
  const losesItems = !hasSchema && Object.values(payload).some(types.isGeneratorObject)
  return losesItems ? declaredResult(payload) : undefined
}

async function stream(
  reply: FastifyReply,
  streamable: Streamable,
  route: KnownRoute | undefined,
  streams: OpenStreams,
): Promise<void> {
  try {
    await respond(reply.request, reply, streamable, route?.setUp() ?? setUpUnknown(reply, streams))
  } catch (error) {
    // The function that called `send()` gets to return first.
    await nextTurn()
    reply.send(error instanceof Error ? error : new Error('The stream failed.', { cause: error }))
  }
}

/**
 * A not-found handler has no options. Those of a route that the plugin has not seen cannot be had
 * from Fastify, and may hide fields, so its items must not be sent.
 */
function setUpUnknown({ request, server }: FastifyReply, streams: OpenStreams): RouteSetup {
  if (request.is404) {
    const serializers = new RouteSerializers(server, {} as RouteOptions, undefined, {})
    return { streams, serializers }
  }
  const message =
    `The route ${request.routeOptions.url} cannot stream, because it was added before the ` +
    'rowstream plugin had loaded. Put `await app.register(rowstream)` before it.'
  throw toHttpError(new RowstreamError('INTERNAL', message))
}
