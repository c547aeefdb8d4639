import type { FastifyInstance } from 'fastify'
import { shuttingDown } from '../plugin/open-streams.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route still answers while the server is shutting down. */
    duringShutdown?: boolean
  }
}

/**
 * While open streams have their grace period, new requests, `/readyz` among them, get a 503. Add
 * this before the plugin, whose own `preClose` hook does the waiting.
 */
export function addShutdown(app: FastifyInstance): void {
  let closing = false
  app.addHook('onRequest', (request, _reply, done) => {
    const isRefused = closing && !request.routeOptions.config.duringShutdown
    done(isRefused ? shuttingDown() : undefined)
  })
  app.addHook('preClose', async () => {
    closing = true
  })
}
