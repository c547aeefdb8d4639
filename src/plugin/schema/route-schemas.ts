import type { RouteOptions } from 'fastify'
import { FORMATS } from '../../formats/index.js'
import { json } from '../../formats/json.js'
import { sse } from '../../formats/sse.js'
import type { Schema } from './json-schema.js'

/** OpenAPI 3.2's `content` for a stream of items. Each entry has a `schema` too: @fastify/swagger drops one without. */
export function streamContent(item: object): Record<string, object> {
  const event = {
    type: 'object',
    properties: {
      event: { type: 'string' },
      id: { type: 'string' },
      data: { type: 'string', contentMediaType: 'application/json', contentSchema: item },
    },
  }
  const schema = { type: 'string' }
  return Object.fromEntries(
    FORMATS.map((format) => [
      format.mediaTypes[0],
      format === json
        ? { schema: { type: 'array', items: item } }
        : format.notation === 'csv'
          ? { schema }
          : format === sse
            ? { schema, itemSchema: event }
            : { schema: { type: 'array', items: item }, itemSchema: item },
    ]),
  )
}

type Described = Schema & { properties?: { data?: { contentSchema?: Schema } } }
export type Responses = Record<
  string,
  Schema & { content?: Record<string, { schema?: Schema; itemSchema?: Described }> }
>

/** The key of the schema that Fastify would take for a status. */
export function statusKey(responses: Responses, status: number): string | undefined {
  const keys = Object.keys(responses)
  const wanted = [`${status}`, `${Math.floor(status / 100)}xx`, 'default']
  return wanted.map((name) => keys.find((key) => key.toLowerCase() === name)).find(Boolean)
}

/** Describes a stream's formats where @fastify/swagger looks for them. */
export function describeStream(route: RouteOptions, item: object = {}): void {
  const response = {
    200: { description: 'A stream of items', content: streamContent(item) },
    ...(route.schema?.response as object | undefined),
  }
  route.schema = { ...route.schema, response }
}
