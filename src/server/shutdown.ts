import type { FastifyInstance, FastifyReply } from 'fastify'
import { shuttingDown } from '../plugin/open-streams.js'
import { abortReply } from '../plugin/response/stream-control.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route still answers while the server is shutting down. */
    duringShutdown?: boolean
  }
}

/**
 * While open streams have their grace period, new requests, `/readyz` among them, get a 503. Live
 * streams would never finish, so they end at once. Add this before the plugin, whose own `preClose`
 * hook does the waiting.
 */
export function addShutdown(app: FastifyInstance): void {
  const live = new Set<FastifyReply>()
  let closing = false
  app.addHook('onRequest', (request, reply, done) => {
    const { config } = request.routeOptions
    if (closing && !config.duringShutdown) return done(shuttingDown())
    if (config.live) {
      live.add(reply)
      reply.raw.once('close', () => live.delete(reply))
    }
    done()
  })
  app.addHook('preClose', async () => {
    closing = true
    for (const reply of live) abortReply(reply, shuttingDown())
  })
}
