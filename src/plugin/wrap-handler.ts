import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import { stringifyExact } from '../../core/json/stringify-exact.js'
import type { OpenStreams } from './open-streams.js'
import { toHttpError } from './response/http-error.js'
import { isItemStream } from './response/items.js'
import { respond, type RouteSetup } from './response/respond.js'
import { declaredResult, undeclaredResult } from './response/results.js'
import { type Responses, statusKey } from '../schema/declared-schemas.js'
import { describeExposed, describeStream } from '../schema/describe-stream.js'
import { admitStreamParameters } from '../schema/query-schema.js'
import { RouteSerializers } from '../schema/route-serializers.js'
import { isTaken, rememberRoute } from './send-items.js'

/** A key in a route's `config`, under which the server's own routes give `RouteSetup.reframe`. */
export const REFRAME = Symbol('reframe')

const responsesOf = (route: RouteOptions): Responses => (route.schema?.response ?? {}) as Responses

/** The option is @fastify/compress's, which declares its type. In `config` it needs none. */
function allowsCompression(route: RouteOptions): boolean {
  const places = [route, route.config] as ({ compress?: unknown } | undefined)[]
  return places.every((place) => place?.compress !== false)
}

/**
 * Makes the route send as a stream whatever items its handler returns. `streams` is asked late,
 * because the route's scope may still register the plugin with options of its own.
 */
export function wrapHandler(
  app: FastifyInstance,
  route: RouteOptions,
  streams: () => OpenStreams,
): void {
  const { handler } = route
  const options = route.stream === true ? {} : route.stream
  // A route that asks only for its body as a stream answers as any other.
  const streamsOnlyBody = options?.body && !options.item && !options.key && !options.expose
  const declared = streamsOnlyBody ? undefined : options
  // Beside `stream.item`, an object under `default` is the usual schema for errors, and not one for
  // the stream.
  const isForErrors = (status: string): boolean =>
    status === 'default' &&
    declared?.item !== undefined &&
    responsesOf(route).default.type === 'object'
  const success = statusKey(responsesOf(route), 200)
  const describedHere = declared !== undefined && (success === undefined || isForErrors(success))
  if (describedHere) describeStream(app, route, declared.item)
  const description = describedHere ? responsesOf(route)[200] : undefined
  // Read late, because a later `onRoute` hook may add schemas.
  const ownResponses = (): Responses =>
    Object.fromEntries(
      Object.entries(responsesOf(route)).filter(
        ([status, schema]) => schema !== description && !isForErrors(status),
      ),
    )

  // Shared schemas may be added after the route, and most routes never stream.
  let setup: RouteSetup | undefined
  const setUp = (): RouteSetup => {
    setup ??= {
      streams: streams(),
      compress: allowsCompression(route),
      serializers: new RouteSerializers(app, route, declared?.item, ownResponses()),
      key: declared?.key,
      reframe: (route.config as Record<symbol, RouteSetup['reframe']> | undefined)?.[REFRAME],
    }
    return setup
  }
  rememberRoute(route, { isDeclared: declared !== undefined, setUp })
  if (declared) app.addHook('onReady', async () => void setUp())
  if (declared?.expose) app.addHook('onReady', async () => describeExposed(route, declared.item))
  admitStreamParameters(app, route)

  const stream = async (
    request: FastifyRequest,
    reply: FastifyReply,
    result: unknown,
  ): Promise<unknown> => {
    const streamable = declared
      ? declaredResult(result)
      : await undeclaredResult(result as never, reply)
    if (streamable && 'payload' in streamable) return streamable.payload
    if (streamable) return respond(request, reply, streamable, setUp()).then(() => reply)
    // The response schema that describes the stream must not be applied to something else.
    if (describedHere && reply.statusCode === 200 && result?.constructor === Object) {
      reply.type('application/json').serializer((value) => stringifyExact(value))
    }
    return result
  }

  // On an ordinary route, a database's error stays as it is. Rowstream's own get their status.
  const refuse = (error: unknown): never => {
    throw toHttpError(declared ? streams().explain(error) : error)
  }

  route.handler = function (request, reply) {
    // A hook has answered.
    if (isTaken(reply)) return reply
    const settle = (result: unknown): unknown => {
      if (result === undefined) return isTaken(reply) ? reply : undefined
      return declared || isItemStream(result) ? stream(request, reply, result) : result
    }
    const result: unknown = handler.call(this, request, reply)
    // A reply has a `then` too.
    if (result === reply) return reply
    if (typeof (result as Partial<Promise<unknown>> | null)?.then !== 'function') {
      return settle(result)
    }
    return (result as Promise<unknown>).then(settle, refuse)
  }
}
