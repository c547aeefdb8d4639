import type { FastifyInstance, RouteOptions } from 'fastify'
import { FORMATS } from '../formats/index.js'
import { json } from '../formats/json.js'
import { sse } from '../formats/sse.js'
import type { Serializers } from './frame.js'
import { type ItemSerializer, itemSerializer, SCHEMALESS } from './item-serializer.js'
import { dereference, listedFields, type Schema } from './json-schema.js'

/** OpenAPI 3.2's `content` for a stream of items. Each entry has a `schema` too: @fastify/swagger drops one without. */
export function streamContent(item: object): Record<string, object> {
  const event = {
    type: 'object',
    properties: { event: { type: 'string' }, id: { type: 'string' }, data: { type: 'string', contentMediaType: 'application/json', contentSchema: item } },
  }
  const schema = { type: 'string' }
  return Object.fromEntries(FORMATS.map((format) => [
    format.mediaTypes[0],
    format === json ? { schema: { type: 'array', items: item } }
      : format.notation === 'csv' ? { schema }
        : format === sse ? { schema, itemSchema: event }
          : { schema: { type: 'array', items: item }, itemSchema: item },
  ]))
}

type Responses = Record<string, Schema & { content?: Record<string, { schema?: Schema }> }>

/** The route's own schema for a successful JSON response. */
export function ownResponseSchema(route: RouteOptions): Schema | undefined {
  const responses = route.schema?.response as Responses | undefined
  const success = responses?.[200] ?? responses?.['2xx']
  return success?.content ? success.content[json.mediaTypes[0]]?.schema : success
}

/** Describes a stream's formats where @fastify/swagger looks for them. */
export function describeStream(route: RouteOptions, item: object = {}): void {
  const response = { 200: { description: 'A stream of items', content: streamContent(item) }, ...(route.schema?.response as object | undefined) }
  route.schema = { ...route.schema, response }
}

/** Items follow `stream.item`, or else the `items` of the route's response schema, which also decides what an envelope shows. */
export function routeSerializers(app: FastifyInstance, itemSchema: object | undefined, responseSchema: object | undefined): Serializers {
  const shared = app.getSchemas()
  const response = responseSchema && dereference(responseSchema, shared)
  const forItems = (list: Schema | undefined): ItemSerializer =>
    itemSchema ? itemSerializer(dereference(itemSchema, shared)) : list?.items && !Array.isArray(list.items) ? itemSerializer(list.items) : SCHEMALESS
  const item = forItems(response)
  const shown = response && listedFields(response)
  const properties = new Map(Object.entries(response?.properties ?? {}).map(([name, schema]) =>
    [name, { whole: itemSerializer(schema), items: schema.items ? forItems(schema) : item }]))
  return {
    item,
    property(name, streamed) {
      if (shown && !shown.includes(name)) return undefined
      return streamed ? (properties.get(name)?.items ?? item) : (properties.get(name)?.whole ?? SCHEMALESS)
    },
  }
}
