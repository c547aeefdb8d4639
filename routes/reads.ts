import type { FastifyContextConfig, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route is a read, though its method is POST. Its body is its query string. */
    queryInBody?: boolean
  }
}

export interface Named {
  Params: { name: string }
}

/** Adds `GET path`, and `POST path/query` for a query that is too long for a URL. */
export function addRead(
  app: FastifyInstance,
  path: string,
  options: { stream?: true; config?: FastifyContextConfig },
  handler: (request: FastifyRequest<Named>, reply: FastifyReply) => unknown,
): void {
  app.get<Named>(path, options, handler)
  app.post<Named>(`${path}/query`, { ...options, config: { queryInBody: true } }, handler)
}
