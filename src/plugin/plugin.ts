import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { After } from '../../db/kysely/keyset.js'
import { END } from '../formats/sse/reader.js'
import { OpenStreams, type RowstreamOptions } from './open-streams.js'
import { addBodyParser, streamBody } from './request/body/stream-body.js'
import { afterOf, lastEventId } from './request/resume.js'
import { type Explain, toHttpError } from './response/http-error.js'
import { wrapHandler } from './wrap-handler.js'

/** A route's `stream` option. */
export interface StreamOptions {
  /** The JSON Schema of an item. Fields that it does not list are hidden. */
  item?: object
  /**
   * For a generator that honours `request.after`: the fields of its items that make up their
   * position.
   */
  key?: readonly string[]
  /**
   * Makes `request.body` an async iterable of the uploaded items, each checked against this JSON
   * Schema if it is one.
   */
  body?: object | true
}

declare module 'fastify' {
  interface FastifyRequest {
    /**
     * Where the client wants to go on from, by `_after` or `Last-Event-ID`. Pass it to `keyset()`.
     */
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

/** The streams of an application that has the plugin. */
export function openStreams(app: FastifyInstance): OpenStreams {
  return (app as unknown as Record<symbol, OpenStreams>)[STREAMS]
}

function install(app: FastifyInstance, streams: OpenStreams): void {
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
    if (typeof route.stream === 'object' && route.stream.body) {
      streamBody(this, route, route.stream.body, streams.options.stallMs)
    }
    wrapHandler(this, route, streams)
  })
  app.addHook('preClose', () => streams.close())
}

/**
 * `explain` is how the plugin learns what a database's error means, which it cannot tell itself.
 */
export function createPlugin(explain: Explain): FastifyPluginAsync<RowstreamOptions> {
  const plugin: FastifyPluginAsync<RowstreamOptions> = async (app, options) =>
    install(app, new OpenStreams(options, explain))
  return fastifyPlugin(plugin, { name: 'rowstream', fastify: '5.x' })
}
