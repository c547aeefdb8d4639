// A route's schemas: they shape its items, describe its stream for OpenAPI, and name its own query
// parameters. What writes items is loaded only for a route that has a schema for them.

import type { FastifyInstance, RouteOptions } from 'fastify'
import { stringifyExact } from '../../core/json/stringify-exact.js'
import { lazy } from '../../core/waiting/lazy.js'
import type { RouteSchemas } from '../plugin/features.js'
import type { StreamOptions } from '../plugin/options.js'
import { type Responses, statusKey } from './declared-schemas.js'
import { describeExposed, describeStream } from './describe-stream.js'
import { admitStreamParameters, ownParameters } from './query-schema.js'
import type { RouteSerializers } from './route-serializers.js'

const responsesOf = (route: RouteOptions): Responses => (route.schema?.response ?? {}) as Responses

export function schemas(
  app: FastifyInstance,
  route: RouteOptions,
  stream?: StreamOptions,
): RouteSchemas {
  const item = stream?.item
  let serializers: RouteSerializers | undefined
  let parameters: string[] | undefined

  // Beside `stream.item`, an object under `default` is the usual schema for errors, and not one for
  // the stream.
  const isForErrors = (status: string): boolean =>
    status === 'default' && item !== undefined && responsesOf(route).default.type === 'object'
  const success = statusKey(responsesOf(route), 200)
  const describedHere = stream !== undefined && (success === undefined || isForErrors(success))
  const writeItem = (value: unknown): string => (serializers as RouteSerializers).item.write(value)
  if (describedHere) describeStream(app, route, item, writeItem)
  const description = describedHere ? responsesOf(route)[200] : undefined

  // Done late: shared schemas may be added after the route, and so may a later hook's responses.
  const compile = lazy(async () => {
    const responses = Object.entries(responsesOf(route)).filter(
      ([status, schema]) => schema !== description && !isForErrors(status),
    )
    if (!item && responses.length === 0) return undefined
    const { RouteSerializers } = await import('./route-serializers.js')
    serializers = new RouteSerializers(app, route, item, Object.fromEntries(responses))
    return serializers
  })
  if (stream) {
    app.addHook('onReady', async () => {
      await compile()
      if (stream.expose) describeExposed(route, item)
    })
  }
  admitStreamParameters(app, route)

  return {
    forReply: async (reply, format, status) => (await compile())?.forReply(reply, format, status),
    parameters({ routeOptions }) {
      // Not `route.schema`, to which `describeExposed` has added the grammar's parameters.
      parameters ??= ownParameters(routeOptions.schema, app.getSchemas())
      return parameters
    },
    onPlainResult(reply, result) {
      // The response schema that describes the stream must not be applied to something else.
      if (describedHere && reply.statusCode === 200 && result?.constructor === Object) {
        reply.type('application/json').serializer((value) => stringifyExact(value))
      }
    },
  }
}
