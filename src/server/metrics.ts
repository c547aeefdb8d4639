import type { FastifyInstance } from 'fastify'
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client'
import type { Databases } from '../../db/connection/databases.js'
import type { LiveHub } from '../../db/live/hub.js'
import type { Snapshots } from '../../db/snapshots/snapshots.js'
import type { StreamSummary } from '../plugin/options.js'
import { openStreams } from '../plugin/open-streams.js'

let processRegistry: Registry | undefined

/**
 * The process's metrics start observers that cannot be stopped, so there is one set however many
 * apps there are.
 */
function processMetrics(): Registry {
  if (!processRegistry) {
    processRegistry = new Registry()
    collectDefaultMetrics({ register: processRegistry })
  }
  return processRegistry
}

/** Adds `/metrics`, and gives the function that counts a stream as it ends. */
export function addMetrics(
  app: FastifyInstance,
  databases: Databases,
  hub: LiveHub,
  snapshots: Snapshots,
): (summary: StreamSummary) => void {
  const registry = Registry.merge([processMetrics()])
  const metric = (
    name: string,
    help: string,
    ...labelNames: string[]
  ): { name: string; help: string; labelNames: string[]; registers: Registry[] } => ({
    name: `rowstream_${name}`,
    help,
    labelNames,
    registers: [registry],
  })
  const streams = new Counter(
    metric('streams_total', 'Streams that have ended.', 'format', 'outcome'),
  )
  const rows = new Counter(metric('rows_total', 'Rows of the streams that have ended.'))
  const bytes = new Counter(
    metric('bytes_total', 'Bytes of the streams that have ended, before compression.'),
  )
  const seconds = new Histogram({
    ...metric('stream_duration_seconds', 'How long streams lasted.'),
    buckets: [0.01, 0.1, 1, 10, 60, 600, 3600],
  })
  const open = new Gauge(metric('streams_open', 'Streams that are open.'))
  const subscribers = new Gauge(metric('live_subscribers', 'Live streams that are open.'))
  const held = new Gauge(metric('snapshots_held', 'Snapshots that this instance holds.'))
  const connections = new Gauge(
    metric(
      'pool_connections',
      "Each pool's size, its connections in use, and those of them that streams hold.",
      'database',
      'state',
    ),
  )

  app.get('/metrics', async (_request, reply) => {
    open.set(openStreams(app).count)
    subscribers.set(hub.subscribers)
    held.set(snapshots.held)
    for (const [index, pool] of [databases.primary, ...databases.replicas].entries()) {
      for (const [state, value] of Object.entries(pool.usage)) {
        connections.set({ database: index === 0 ? 'primary' : `replica${index}`, state }, value)
      }
    }
    reply.type(registry.contentType)
    return registry.metrics()
  })

  return (summary) => {
    streams.inc({ format: summary.format, outcome: summary.outcome })
    rows.inc(summary.rows)
    bytes.inc(summary.bytes)
    seconds.observe(summary.ms / 1000)
  }
}
