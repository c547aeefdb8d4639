import type { FastifyInstance } from 'fastify'
import { readTable } from '../db/tables/read-table.js'
import { tableTarget } from './extensions.js'
import { type ListedSchema, listedTable } from './listings.js'
import { addRead } from './reads.js'

export function tableRoutes(
  app: FastifyInstance,
  schemas: readonly string[],
  timeZone: string | undefined,
): void {
  app.get('/schemas', { stream: true }, () =>
    schemas.map((name): ListedSchema => ({ name, timeZone })),
  )

  app.get('/tables', { stream: true }, async function* ({ scope }, { signal }) {
    for await (const table of scope.eachTableInFull(signal)) yield listedTable(table)
  })

  const config = { linkable: { collection: 'tables' } } as const
  addRead(app, '/tables/:name', { stream: true, config }, async (request, reply) => {
    const { name, format } =
      request.linkedRead?.target ?? (await tableTarget(reply, request.params.name))
    request.useExtension(format)
    return readTable(request.scope, name, reply.wantedRows())
  })
}
