import type { FastifyRequest } from 'fastify'
import type { Kysely } from 'kysely'
import { confinedDb } from '../../db/kysely/create-db.js'
import type { JsonKind, ListedReport } from '../listings.js'
import { STREAM_PARAMETERS } from '../../core/query/pairs.js'
import type { Shop } from '../../migrations/shop.js'

/**
 * In your own application this is the instance from `createDb<Shop>()`. Here it also takes on the
 * caller's role.
 */
export function shop(request: FastifyRequest): Kysely<Shop> {
  return confinedDb(request.scope.primary())
}

/** A querystring schema that refuses all but `properties`, `limit` and what any stream takes. */
export function querystring(properties: Record<string, object>): object {
  const anyStream = Object.fromEntries(STREAM_PARAMETERS.map((name) => [name, {}]))
  return {
    type: 'object',
    additionalProperties: false,
    properties: {
      ...anyStream,
      limit: { type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER },
      ...properties,
    },
  }
}

const KINDS: Record<string, JsonKind> = { int4: 'integer', int8: 'integer', numeric: 'number' }

/** A report's entry in `GET /reports`, from its columns' PostgreSQL types. */
export function listing(
  report: Omit<ListedReport, 'columns' | 'queryable'>,
  types: Record<string, string>,
): ListedReport {
  return {
    ...report,
    columns: Object.entries(types).map(([name, type]) => ({
      name,
      type,
      json: KINDS[type] ?? 'string',
      nullable: false,
    })),
    queryable: false,
  }
}
