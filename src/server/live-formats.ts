import type { FastifyInstance, FastifyRequest } from 'fastify'
import { isPoll } from '../../routes/live.js'
import { endlessChoice } from '../plugin/request/endless.js'
import type { Choice } from '../plugin/request/negotiate.js'
import { REFRAME } from '../plugin/wrap-handler.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /**
     * Marks a route whose rows have no end. It gets only formats that suit that, and no grace at
     * shutdown.
     */
    live?: boolean
  }
}

/** Limits live routes to the formats that make sense without an end. */
export function addLiveFormats(app: FastifyInstance): void {
  app.addHook('onRoute', (route) => {
    if (route.config?.live) {
      route.config = { ...route.config, [REFRAME]: reframe } as typeof route.config
    }
  })
}

function reframe(negotiated: Choice, request: FastifyRequest): Choice {
  return endlessChoice(negotiated, request, isPoll(request.pairs))
}
