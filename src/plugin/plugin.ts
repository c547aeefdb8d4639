import type { FastifyInstance, FastifyPluginAsync, FastifyReply } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { END } from '../formats/sse/reader.js'
import { checkPluginOptions, checkStreamOption } from './check-options.js'
import { OpenStreams, type RowstreamOptions } from './open-streams.js'
import { addBodyParser, streamBody } from '../upload/stream-body.js'
import { afterOf, lastEventId } from './request/resume.js'
import { type Explain, toHttpError } from './response/http-error.js'
import { decorateSend, decorateSerialize } from './send-items.js'
import { addShutdownHooks } from './shutdown-hooks.js'
import { wrapHandler } from './wrap-handler.js'

const STREAMS = Symbol('rowstream')

/** The streams of the registration that is nearest to a scope. */
export function openStreams(app: FastifyInstance): OpenStreams {
  return (app as unknown as Record<symbol, OpenStreams>)[STREAMS]
}

/** Done once for a scope and all within it. */
function install(app: FastifyInstance, streams: OpenStreams): void {
  // After `callNotFound()`, a reply may belong to a scope that has no plugin.
  const streamsOf = ({ server }: FastifyReply): OpenStreams =>
    STREAMS in server ? openStreams(server) : streams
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
      return streamsOf(this).control(this).signal
    },
  })
  decorateSend(app, streamsOf)
  decorateSerialize(app)
  addBodyParser(app)
  app.addHook('onRoute', function (route) {
    checkStreamOption(this, route)
    if (typeof route.stream === 'object' && route.stream.body) {
      streamBody(this, route, route.stream.body, openStreams(this).options)
    }
    wrapHandler(this, route, () => openStreams(this))
  })
}

/**
 * `explain` is how the plugin learns what a database's error means, which it cannot tell itself.
 */
export function createPlugin(explain: Explain): FastifyPluginAsync<RowstreamOptions> {
  const plugin: FastifyPluginAsync<RowstreamOptions> = async (app, options) => {
    const outer = STREAMS in app ? openStreams(app) : undefined
    const streams = new OpenStreams(checkPluginOptions(app, options), explain, outer)
    Object.assign(app, { [STREAMS]: streams })
    if (!outer) install(app, streams)
    addShutdownHooks(app, streams)
  }
  return fastifyPlugin(plugin, { name: 'rowstream', fastify: '5.x' })
}
