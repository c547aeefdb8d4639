import type {
  FastifyInstance,
  FastifyPluginAsync,
  FastifyReply,
  FastifyRequest,
  RouteOptions,
} from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { After } from '../../db/kysely/keyset.js'
import { stringifyExact } from '../../core/json/stringify-exact.js'
import { END } from '../formats/sse.js'
import { addBodyParser, streamBody } from './request/body/stream-body.js'
import { toHttpError } from './response/http-error.js'
import { OpenStreams, type RowstreamOptions } from './open-streams.js'
import { respond, type RouteSetup } from './response/respond.js'
import { declaredResult, isItemStream, undeclaredResult } from './response/results.js'
import { afterOf, lastEventId } from './request/resume.js'
import { describeStream, type Responses, statusKey } from './schema/route-schemas.js'
import { RouteSerializers } from './schema/route-serializers.js'

/** A route's `stream` option. */
export interface StreamOptions {
  /** The JSON Schema of an item. Fields that it does not list are hidden. */
  item?: object
  /** For a generator that honours `request.after`: the fields of its items that make up their position. */
  key?: readonly string[]
  /** Makes `request.body` an async iterable of the uploaded items, each checked against this JSON Schema if it is one. */
  body?: object | true
}

declare module 'fastify' {
  interface FastifyRequest {
    /** Where the client wants to go on from, by `_after` or `Last-Event-ID`. Pass it to `keyset()`. */
    readonly after: After | undefined
  }
  interface FastifyReply {
    /** Aborts when the client leaves or stalls, the stream fails, or the server shuts down. */
    readonly signal: AbortSignal
  }
  interface RouteShorthandOptions {
    /** Marks a route as a stream, which lets it return an array or an envelope too. */
    stream?: StreamOptions | true
  }
}

const STREAMS = Symbol('rowstream')
/** A key in a route's `config`, under which the server's own routes give `RouteSetup.reframe`. */
export const REFRAME = Symbol('reframe')

/** The streams of an application that has the plugin. */
export function openStreams(app: FastifyInstance): OpenStreams {
  return (app as unknown as Record<symbol, OpenStreams>)[STREAMS]
}

const plugin: FastifyPluginAsync<RowstreamOptions> = async (app, options) => {
  const streams = new OpenStreams(options)
  app.decorate(STREAMS, streams)
  app.decorateRequest('after', {
    getter() {
      try {
        // A reconnection after the end is answered with a 204 once the handler has returned.
        return lastEventId(this) === END ? undefined : afterOf(this)
      } catch (error) {
        throw toHttpError(error)
      }
    },
  })
  app.decorateReply('signal', {
    getter() {
      return streams.control(this).signal
    },
  })
  addBodyParser(app)
  app.addHook('onRoute', function (route) {
    if (typeof route.stream === 'object' && route.stream.body)
      streamBody(this, route, route.stream.body, streams.options.stallMs)
    wrapHandler(this, route, streams)
  })
  app.addHook('preClose', () => streams.close())
}

const responsesOf = (route: RouteOptions): Responses => (route.schema?.response ?? {}) as Responses

function wrapHandler(app: FastifyInstance, route: RouteOptions, streams: OpenStreams): void {
  const { handler } = route
  const options: StreamOptions | undefined = route.stream === true ? {} : route.stream
  // A route that asks only for its body as a stream answers as any other.
  const declared = options?.body && !options.item && !options.key ? undefined : options
  // Beside `stream.item`, an object under `default` is the usual schema for errors, and not one for the stream.
  const isForErrors = (status: string): boolean =>
    status === 'default' &&
    declared?.item !== undefined &&
    responsesOf(route).default.type === 'object'
  const success = statusKey(responsesOf(route), 200)
  const describedHere = declared !== undefined && (success === undefined || isForErrors(success))
  if (describedHere) describeStream(route, declared.item)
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
  const setUp = (): RouteSetup =>
    (setup ??= {
      streams,
      serializers: new RouteSerializers(app, route, declared?.item, ownResponses()),
      key: declared?.key,
      reframe: (route.config as Record<symbol, RouteSetup['reframe']> | undefined)?.[REFRAME],
    })
  if (declared) app.addHook('onReady', async () => void setUp())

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
    if (describedHere && reply.statusCode === 200 && result?.constructor === Object)
      reply.type('application/json').serializer((value) => stringifyExact(value))
    return result
  }

  route.handler = function (request, reply) {
    const settle = (result: unknown): unknown =>
      result !== undefined && (declared || isItemStream(result))
        ? stream(request, reply, result)
        : result
    const result: unknown = handler.call(this, request, reply)
    // A reply has a `then` too.
    if (result === reply) return reply
    if (typeof (result as Partial<Promise<unknown>> | null)?.then !== 'function')
      return settle(result)
    return (result as Promise<unknown>).then(
      settle,
      declared && ((error: unknown) => Promise.reject(toHttpError(error))),
    )
  }
}

/** Lets route handlers return async generators, and sends their items in the format that the client asks for. */
export const rowstream = fastifyPlugin(plugin, { name: 'rowstream', fastify: '5.x' })
