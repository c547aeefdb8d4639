import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { END } from '../formats/sse/reader.js'
import { OpenStreams, type RowstreamOptions } from './open-streams.js'
import { addBodyParser, streamBody } from './request/body/stream-body.js'
import { afterOf, lastEventId } from './request/resume.js'
import { type Explain, toHttpError } from './response/http-error.js'
import { wrapHandler } from './wrap-handler.js'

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
