import type { FastifyInstance, RouteOptions } from 'fastify'

/** Whether the route's responses are serialized by a compiler other than Fastify's. */
export function hasOwnCompiler(app: FastifyInstance, route: RouteOptions): boolean {
  if (route.serializerCompiler) return true
  // `app.serializerCompiler` is also set when it is Fastify's default, and nothing public tells the
  // two apart.
  const key = Object.getOwnPropertySymbols(app).find(
    ({ description }) => description === 'fastify.schemaController',
  )
  const controllers = app as unknown as Record<symbol, { isCustomSerializerCompiler?: boolean }>
  return key === undefined || controllers[key].isCustomSerializerCompiler !== false
}
