import type { FastifyInstance } from 'fastify'
import { unavailable } from '../../db/database-errors.js'
import type { Databases } from '../../db/databases.js'
import { PoolLink } from '../../db/link.js'

const READY_TIMEOUT_MS = 2000

export function addHealth(app: FastifyInstance, databases: Databases): void {
  const primary = new PoolLink(databases.primary, { readOnly: true })
  let probe: Promise<void> | undefined

  app.get('/healthz', { config: { open: true } }, (_request, reply) => reply.preventCache().send({ status: 'ok' }))

  app.get('/readyz', { config: { open: true } }, async (_request, reply) => {
    // Anyone may ask, so those who ask at once share one connection.
    probe ??= primary.run([], { signal: AbortSignal.timeout(READY_TIMEOUT_MS) }).finally(() => (probe = undefined))
    await probe.catch((error: unknown) => Promise.reject(unavailable(error)))
    reply.preventCache()
    return { status: 'ready' }
  })
}
