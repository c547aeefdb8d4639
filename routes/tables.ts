import type { FastifyInstance } from 'fastify'
import { listedTable } from './listings.js'
import { splitQuery } from '../db/read/parts.js'
import { readQuery } from '../db/read/read-query.js'
import { tableRelation } from '../db/query/relation.js'
import { withFreshRetry } from '../db/read/read-selection.js'

export interface Named {
  Params: { name: string }
}

export function tableRoutes(app: FastifyInstance): void {
  app.get('/tables', { stream: true }, async function* ({ scope }, { signal }) {
    for await (const table of scope.eachTable(signal)) yield listedTable(table)
  })

  app.get<Named>('/tables/:name', { stream: true }, ({ scope, params }, reply) =>
    readQuery(
      scope,
      async (link, signal) => tableRelation(await scope.table(link, params.name, signal)),
      reply.requestedRows(),
    ),
  )

  app.get<Named>('/tables/:name/parts', async ({ scope, params, pairs }, { signal }) => {
    const parts = await scope.read((link) =>
      withFreshRetry(link, async () =>
        splitQuery(link, await scope.table(link, params.name, signal), pairs, signal),
      ),
    )
    return parts.map(
      (part) =>
        `/tables/${encodeURIComponent(params.name)}${part.length > 0 ? '?' : ''}${new URLSearchParams(part as unknown as string[][])}`,
    )
  })
}
