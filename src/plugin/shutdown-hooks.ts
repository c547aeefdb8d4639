// Fastify gives each `preClose` hook its `pluginTimeout`, and past that drops the connections and
// fails `app.close()`. A grace period may be longer, so several hooks wait for it in turn.
import type { FastifyInstance } from 'fastify'
import { orTimeout } from '../../core/waiting/or-timeout.js'
import type { OpenStreams } from './open-streams.js'

/** Of `pluginTimeout`, how much one hook uses. */
const SHARE = 0.9
/**
 * Fastify recurses over its hooks. With its defaults these last for two and a half hours, and
 * after that it waits for open connections itself, unless it has `forceCloseConnections`.
 */
const MAX_HOOKS = 1000

export function addShutdownHooks(app: FastifyInstance, streams: OpenStreams): void {
  const { pluginTimeout } = app.initialConfig
  if (!pluginTimeout) return void app.addHook('preClose', () => streams.close())
  const turnMs = pluginTimeout * SHARE
  // The spare one is for when the streams' own timers fire late.
  const turns = Math.min(Math.ceil(streams.longestCloseMs / turnMs) + 1, MAX_HOOKS)
  for (let turn = 0; turn < turns; turn++) {
    app.addHook('preClose', () => orTimeout(streams.close(), turnMs))
  }
}
