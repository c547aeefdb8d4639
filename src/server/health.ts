import type { FastifyInstance } from 'fastify'
import { databaseCause, unavailable } from '../../db/connection/database-errors.js'
import type { Databases } from '../../db/connection/databases.js'
import { PoolExecutor } from '../../db/connection/executor.js'
import type { Pool } from '../../db/connection/pool.js'

const READY_TIMEOUT_MS = 2000
/** A check outlasts the answer, so that a silent connection is found out and replaced. */
const CHECK_TIMEOUT_MS = 15_000
const TOO_MANY_CONNECTIONS = '53300'

export function addHealth(app: FastifyInstance, databases: Databases): void {
  let probe: Promise<void> | undefined

  app.get('/healthz', { config: { open: true, duringShutdown: true } }, (_request, reply) =>
    reply.preventCache().send({ status: 'ok' }),
  )

  app.get('/readyz', { config: { open: true } }, async (_request, reply) => {
    // Anyone may ask, so those who ask at once share one connection.
    probe ??= check(databases.primary).finally(() => {
      probe = undefined
    })
    await inTime(probe).catch((error: unknown) => Promise.reject(unavailable(error)))
    reply.preventCache()
    return { status: 'ready' }
  })
}

/**
 * A pool that is busy is no reason to take the server out of service, so then a new connection
 * asks.
 */
async function check(pool: Pool): Promise<void> {
  const { busy, size } = pool.usage
  if (busy < size) {
    return new PoolExecutor(pool, { readOnly: true }).run([], {
      signal: AbortSignal.timeout(CHECK_TIMEOUT_MS),
    })
  }
  const activity = await pool.activity()
  if (activity.outcome === 'unanswered') throw new Error('A new connection got no answer.')
  if (activity.outcome === 'seen') return
  const isOnlyFull = databaseCause(activity.error)?.code === TOO_MANY_CONNECTIONS
  if (!isOnlyFull) throw activity.error
}

function inTime(answer: Promise<void>): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => reject(new Error(`The database did not answer within ${READY_TIMEOUT_MS} ms.`)),
      READY_TIMEOUT_MS,
    )
    void answer.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}
