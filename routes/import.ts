import { IMPORT_PARAMETERS } from '../core/query/pairs.js'
import type { FastifyInstance } from 'fastify'
import { RowstreamError, shown } from '../core/errors.js'
import { importRows } from '../db/import/import-rows.js'
import { valueOptions } from '../db/import/value-options.js'
import type { RequestBody } from '../src/upload/request-body.js'
import { importPreferences } from './import-preferences.js'
import type { Named } from './reads.js'

function refuseUnknownParameters(names: readonly string[]): void {
  const unknown = names.find((name) => !IMPORT_PARAMETERS.includes(name))
  if (unknown === undefined) return
  throw new RowstreamError('BAD_QUERY', `An import takes no parameter ${shown(unknown)}.`, {
    hint: `It takes ${IMPORT_PARAMETERS.join(', ')}.`,
  })
}

export function importRoutes(app: FastifyInstance, allowed: boolean): void {
  const onRequest = async (): Promise<void> => {
    if (!allowed) {
      throw new RowstreamError('IMPORT_DISABLED', 'This server does not accept imports.', {
        hint: 'Start it with --allow-import.',
      })
    }
  }
  app.post<Named & { Body: RequestBody }>(
    '/tables/:name',
    { stream: { body: true }, onRequest },
    async (request, reply) => {
      const { scope, params, body, pairs } = request
      const { counts, ...writing } = importPreferences(request, reply)
      refuseUnknownParameters(pairs.map(([name]) => name))
      const options = {
        conventions: body.conventionOptions(),
        values: valueOptions(pairs),
        ...writing,
      }
      const done = await importRows(scope, params.name, body, options, reply.signal)
      reply.log.info({ rows: done }, 'rows imported')
      reply.code(201)
      if (counts) reply.header('content-range', `*/${done.inserted + (done.updated ?? 0)}`)
      const { notes } = body
      return notes.length > 0 ? { ...done, notes } : done
    },
  )
}
