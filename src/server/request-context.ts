import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Databases } from '../../db/connection/databases.js'
import { RowstreamError, shown } from '../../core/errors.js'
import { type QueryPairs, without } from '../../core/query/pairs.js'
import { queryOf } from '../../core/query/parse-query.js'
import type { CountMode } from '../../db/read/read-options.js'
import type { WantedRows } from '../../db/read/read-query.js'
import { Scope } from '../../db/connection/scope.js'
import type { Config } from '../config.js'
import { queryPairs } from '../plugin/request/query-string.js'

declare module 'fastify' {
  interface FastifyRequest {
    /** The databases, as this caller may use them. */
    readonly scope: Scope
    readonly pairs: QueryPairs
  }
  interface FastifyReply {
    /**
     * What the URL and `Prefer` ask for, `except` for parameters that are the route's own.
     * The headers that answer `Prefer` are set on this reply.
     */
    wantedRows(options?: { except: readonly string[] }): WantedRows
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
  app.decorateReply('wantedRows', function (options) {
    return wantedRows(this.request, this, options?.except ?? [])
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

const PREFERS_SNAPSHOT = /(^|[,;])\s*snapshot\s*($|[,;])/i
const PREFERRED_COUNT = /(?:^|[,;])\s*count\s*=\s*"?(exact|planned|estimated)\b/i

function wantedRows(
  request: FastifyRequest,
  reply: FastifyReply,
  except: readonly string[],
): WantedRows {
  const { after } = request
  const prefer = String(request.headers.prefer ?? '')
  const snapshot = PREFERS_SNAPSHOT.test(prefer)
  const count = PREFERRED_COUNT.exec(prefer)?.[1].toLowerCase() as CountMode | undefined
  const applied = [snapshot && 'snapshot', count && `count=${count}`].filter(Boolean)
  reply.header('vary', [reply.getHeader('vary') ?? [], 'Accept-Profile, Prefer'].flat().join(', '))
  if (applied.length > 0) reply.header('preference-applied', applied.join(', '))
  const urlSaysAll = after === undefined && applied.length === 0
  return {
    query: queryOf(without(request.pairs, except)),
    options: { after, snapshot, count },
    id: urlSaysAll ? `${request.scope.schema}\0${request.url}` : undefined,
  }
}
