import type { FastifyInstance } from 'fastify'
import type { LiveHub } from '../db/live/hub.js'
import { readLive } from '../db/live/read-live.js'
import type { Named } from './tables.js'

export function liveRoutes(app: FastifyInstance, hub: LiveHub): void {
  app.get<Named>('/live/:name', { stream: true }, ({ scope, params, pairs, after }) =>
    readLive(scope, hub, params.name, { pairs, after }),
  )
}
