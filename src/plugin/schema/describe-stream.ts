import type { RouteOptions } from 'fastify'
import { FORMATS } from '../../formats/index.js'

/**
 * OpenAPI 3.2's `content` for a stream of items. Each entry has a `schema` too: @fastify/swagger
 * drops one without.
 */
export function streamContent(item: object): Record<string, object> {
  const entries = FORMATS.map((format) => [
    format.mediaTypes[0],
    format.describe?.(item) ?? { schema: { type: 'string' } },
  ])
  return Object.fromEntries(entries) as Record<string, object>
}

/** Describes a stream's formats where @fastify/swagger looks for them. */
export function describeStream(route: RouteOptions, item: object = {}): void {
  const response = {
    200: { description: 'A stream of items', content: streamContent(item) },
    ...(route.schema?.response as object | undefined),
  }
  route.schema = { ...route.schema, response }
}
