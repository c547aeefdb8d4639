import type { FastifyInstance } from 'fastify'
import { RowstreamError, shown } from '../core/errors.js'
import type { QueryPairs } from '../core/query/pairs.js'
import type { Snapshots } from '../db/snapshots/snapshots.js'

const BODY_LIMIT = 1024
const BODY_HINT = 'Send no body, or JSON such as {"expiresIn": 600}.'

export function snapshotRoutes(app: FastifyInstance, snapshots: Snapshots): void {
  app.post('/snapshots', { bodyLimit: BODY_LIMIT }, async ({ scope, pairs, body }, reply) => {
    refuseParameters(pairs)
    const snapshot = await snapshots.create(scope.primary(), askedLifeMs(body), reply.signal)
    reply.log.info({ expiresAt: snapshot.expiresAt }, 'snapshot made')
    reply.code(201).header('cache-control', 'private, no-store')
    return snapshot
  })

  app.delete<{ Params: { id: string } }>('/snapshots/:id', async ({ params }, reply) => {
    await snapshots.end(params.id, reply.signal)
    return reply.code(204).send()
  })
}

function refuseParameters(pairs: QueryPairs): void {
  if (pairs.length > 0) throw badRequest(`There is no parameter ${shown(pairs[0][0])}.`)
}

function askedLifeMs(body: unknown = {}): number | undefined {
  if (typeof body !== 'object' || body === null || Array.isArray(body)) {
    throw badRequest('The body is not a JSON object.')
  }
  const { expiresIn, ...others } = body as { expiresIn?: unknown }
  const [unknown] = Object.keys(others)
  if (unknown !== undefined) throw badRequest(`A snapshot has no option ${shown(unknown)}.`)
  if (expiresIn === undefined) return undefined
  if (typeof expiresIn !== 'number' || !Number.isInteger(expiresIn) || expiresIn < 1) {
    throw badRequest('expiresIn must be a whole number of seconds, from 1.')
  }
  return expiresIn * 1000
}

function badRequest(message: string): RowstreamError {
  return new RowstreamError('BAD_QUERY', message, { hint: BODY_HINT })
}
