// The kernel: a handler returns a generator, and its items are negotiated, written with
// backpressure, and cancelled when the client leaves. A reply goes through these files in turn:
//
//   stream-route.ts      takes what a handler returns (send-items.ts: what `reply.send()` is given)
//   respond.ts           negotiates a format, waits for the first chunk, and sets the headers
//   body.ts              calls `serialize()` of src/formats/, which makes the chunks
//   ending.ts            adds heartbeats, and marks the end as whole or broken
//   response-stream.ts   writes each chunk, and waits until the socket has taken it
//
// `keyset()` gives a generator that also stands for a row source (db/kysely/keyset.ts). If the handler
// returns it untouched, `serialize()` calls that source for bytes, and never iterates it.
//
// When the client leaves, stream-control.ts aborts its signal, which cancels whatever is running,
// such as a statement. It also resolves `closed`, on which respond.ts closes the body, and with it
// the source.

import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { Features } from './features.js'
import { toHttpError } from './http-error.js'
import { OpenStreams, streamsIn } from './open-streams.js'
import { checkPluginOptions, checkStreamOption, type RowstreamOptions } from './options.js'
import { readAfter } from './resume.js'
import { decorateSend, decorateSerialize } from './send-items.js'
import { adoptRoute } from './stream-route.js'

export function createPlugin(features: Features = {}): FastifyPluginAsync<RowstreamOptions> {
  const plugin: FastifyPluginAsync<RowstreamOptions> = async (app, options) => {
    const isOutermost = streamsIn(app) === undefined
    const streams = new OpenStreams(app, checkPluginOptions(app, options), features)
    if (isOutermost) install(app, streams)
  }
  return fastifyPlugin(plugin, { name: 'rowstream', fastify: '5.x' })
}

/** Done once for a scope and all within it. */
function install(app: FastifyInstance, streams: OpenStreams): void {
  app.decorateRequest('after', {
    getter() {
      try {
        return readAfter(this)
      } catch (error) {
        throw toHttpError(error)
      }
    },
  })
  app.decorateReply('signal', {
    getter() {
      // After `callNotFound()`, a reply may belong to a scope that has no plugin.
      return (streamsIn(this.server) ?? streams).control(this).signal
    },
  })
  decorateSend(app)
  decorateSerialize(app)
  app.addHook('onRoute', function (route) {
    checkStreamOption(this, route)
    adoptRoute(this, route)
  })
  streams.features.uploads?.(app)
}
