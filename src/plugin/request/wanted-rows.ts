import type { FastifyReply, FastifyRequest } from 'fastify'
import { without } from '../../../core/query/pairs.js'
import { queryOf } from '../../../core/query/parse-query.js'
import type { CountMode, WantedRows } from '../../../core/query/wanted-rows.js'
import { ownParameters } from '../schema/query-schema.js'
import { queryPairs } from './query-string.js'

const PREFERS_SNAPSHOT = /(^|[,;])\s*snapshot\s*($|[,;])/i
const PREFERRED_COUNT = /(?:^|[,;])\s*count\s*=\s*"?(exact|planned|estimated)\b/i

/**
 * What the URL and `Prefer` ask for, `except` for parameters that are the route's own. The headers
 * that answer `Prefer` are set on the reply.
 */
export function wantedRows(
  request: FastifyRequest,
  reply: FastifyReply,
  except: readonly string[],
): WantedRows {
  const prefer = String(request.headers.prefer ?? '')
  const snapshot = PREFERS_SNAPSHOT.test(prefer)
  const count = PREFERRED_COUNT.exec(prefer)?.[1].toLowerCase() as CountMode | undefined
  const applied = [snapshot && 'snapshot', count && `count=${count}`].filter(Boolean)
  varyBy(reply, 'Prefer')
  if (applied.length > 0) reply.header('preference-applied', applied.join(', '))
  return {
    query: queryOf(without(queryPairs(request), except)),
    options: { after: request.after, snapshot, count },
  }
}

/** Those that the route's querystring schema declares. They are no part of a caller's query. */
export function routesParameters({ routeOptions, server }: FastifyRequest): string[] {
  return ownParameters(routeOptions.schema, server.getSchemas())
}

export function selectsFields(request: FastifyRequest, except: readonly string[]): boolean {
  return without(queryPairs(request), except).some(([name]) => name === 'select')
}

export function varyBy(reply: FastifyReply, header: string): void {
  reply.header('vary', [reply.getHeader('vary') ?? [], header].flat().join(', '))
}
