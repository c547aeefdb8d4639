// Gives each stream a span, in an application that has set up OpenTelemetry.

import type { FastifyRequest } from 'fastify'
import { lazy } from '../../core/waiting/lazy.js'
import type { StreamSpan } from '../plugin/features.js'

/** Where every copy of OpenTelemetry's API keeps what has been registered. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1')

const load = lazy(() => import('./stream-span.js'))

/** Without a request, the span's parent is the active one. */
export function tracing(request?: FastifyRequest): Promise<StreamSpan | undefined> | undefined {
  const isOn = (globalThis as { [REGISTRY]?: { trace?: object } })[REGISTRY]?.trace !== undefined
  return isOn ? load().then(({ startSpan }) => startSpan(request)) : undefined
}
