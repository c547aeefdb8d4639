import type { FastifyInstance } from 'fastify'
import { RowstreamError } from '../core/errors.js'
import { importRows } from '../db/import/import-rows.js'
import type { Upload } from '../db/import/upload.js'
import type { Named } from './tables.js'

export function importRoutes(app: FastifyInstance, allowed: boolean): void {
  const onRequest = async (): Promise<void> => {
    if (!allowed)
      throw new RowstreamError('IMPORT_DISABLED', 'This server does not accept imports.', {
        hint: 'Start it with --allow-import.',
      })
  }
  app.post<Named & { Body: Upload }>(
    '/tables/:name',
    { stream: { body: true }, onRequest },
    async ({ scope, params, body, pairs }, reply) => {
      const inserted = await importRows(scope, params.name, body, pairs, reply.signal)
      reply.code(201)
      return { inserted }
    },
  )
}
