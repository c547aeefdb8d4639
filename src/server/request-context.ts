import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Databases } from '../../db/connection/databases.js'
import { RowstreamError, shown } from '../../core/errors.js'
import type { QueryPairs } from '../../db/query/parse-query.js'
import type { Query } from '../../db/read/read-query.js'
import type { CountMode, Total } from '../../db/sql/selection.js'
import { Scope } from '../../db/connection/scope.js'
import type { Config } from '../config.js'
import { queryPairs, queryValue } from '../plugin/request/query-string.js'

declare module 'fastify' {
  interface FastifyRequest {
    /** The databases, as this caller may use them. */
    readonly scope: Scope
    readonly pairs: QueryPairs
  }
  interface FastifyReply {
    /** What the URL and `Prefer` ask for. The headers that answer them are set on this reply. */
    requestedRows(): Query
  }
}

/** Gives routes what HTTP says about the caller and the rows wanted, in the terms of `db/`. */
export function addRequestContext(
  app: FastifyInstance,
  databases: Databases,
  { schemas, tables }: Config,
): void {
  app.decorateRequest('scope', {
    getter() {
      return new Scope(databases, {
        identity: this.identity,
        schema: schemaOf(this, schemas),
        tables,
      })
    },
  })
  app.decorateRequest('pairs', {
    getter() {
      return queryPairs(this)
    },
  })
  app.decorateReply('requestedRows', function () {
    return requestedRows(this.request, this)
  })
}

function schemaOf({ headers }: FastifyRequest, schemas: readonly string[]): string {
  const asked = (headers['content-profile'] ?? headers['accept-profile'] ?? schemas[0]) as string
  if (schemas.includes(asked)) return asked
  throw new RowstreamError(
    'UNKNOWN_SCHEMA',
    `The schema ${shown(asked)} is not served. The schemas are: ${schemas.join(', ')}.`,
  )
}

function requestedRows(request: FastifyRequest, reply: FastifyReply): Query {
  const { pairs, after } = request
  const prefer = String(request.headers.prefer ?? '')
  const snapshot = /(^|[,;])\s*snapshot\s*($|[,;])/i.test(prefer)
  const mode = /(?:^|[,;])\s*count\s*=\s*"?(exact|planned|estimated)\b/i
    .exec(prefer)?.[1]
    .toLowerCase() as CountMode | undefined
  reply.header('vary', [reply.getHeader('vary') ?? [], 'Accept-Profile, Prefer'].flat().join(', '))
  if (snapshot || mode)
    reply.header(
      'preference-applied',
      [snapshot && 'snapshot', mode && `count=${mode}`].filter(Boolean).join(', '),
    )
  const onTotal = (total: Total): void =>
    void reply.header('content-range', `${after ? '*' : rangeOf(request, total)}/${total.rows}`)
  return {
    pairs,
    after,
    snapshot,
    count: mode && { mode, onTotal },
    id: `${request.scope.schema}\0${request.url}`,
  }
}

/** Headers leave before the rows are counted, so only an exact total tells where they end. */
function rangeOf(request: FastifyRequest, { rows, exact }: Total): string {
  const first = Number(queryValue(request, 'offset') ?? 0)
  const end = Math.min(rows, first + Number(queryValue(request, 'limit') ?? Infinity))
  return exact && first < end ? `${first}-${end - 1}` : '*'
}
