import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Databases } from '../../db/connection/databases.js'
import type { ServerZones } from '../../db/connection/zone-names.js'
import { RowstreamError, shown } from '../../core/errors.js'
import type { QueryPairs } from '../../core/query/pairs.js'
import { namesSchema, schemaIn } from '../../core/query/schema-parameter.js'
import type { WantedRows } from '../../core/query/wanted-rows.js'
import { Scope } from '../../db/catalog/scope.js'
import type { Format } from '../formats/format.js'
import { queryPairs } from '../plugin/query-string.js'
import { stateOf } from '../plugin/request-state.js'
import { applyZone } from '../plugin/time-zone.js'
import { confirmPreference, varyBy } from '../plugin/headers.js'
import { wantedRows } from '../query/wanted-rows.js'
import type { Loaded } from './loaded.js'

declare module 'fastify' {
  interface FastifyRequest {
    /** The databases, as this caller may use them. */
    readonly scope: Scope
    readonly pairs: QueryPairs
    /** Answers in this format, if there is one: the path ends with its extension. */
    useExtension(format: Format | undefined): void
  }
  interface FastifyReply {
    /**
     * What the URL and `Prefer` ask for, `except` for parameters that are the route's own.
     * The headers that answer `Prefer` are set on this reply.
     */
    wantedRows(options?: { except: readonly string[] }): WantedRows
    /** The zone that `_tz`, `Prefer` or the server names, for an answer that will be in it. */
    applyZone(): string | undefined
    /** Tells the caller that something in `Prefer` is applied. */
    confirmPreference(preference: string): void
  }
}

/** Gives routes what HTTP says about the caller and the rows wanted, in the terms of `db/`. */
export function addRequestContext(
  app: FastifyInstance,
  databases: Databases,
  loaded: Loaded,
  zones: ServerZones,
): void {
  const { schemas, tables } = loaded.config
  app.addHook('onRequest', (request, reply, done) => {
    if (!request.routeOptions.config.open) varyBy(reply, 'Accept-Profile, Content-Profile')
    if (zones.timeZone !== undefined) stateOf(request).defaultZone = zones.timeZone
    done()
  })
  app.decorateRequest('scope', {
    getter() {
      return new Scope(databases, {
        identity: this.identity,
        requestId: this.id,
        schema: schemaOf(this, schemas),
        zones,
        tables,
        keys: loaded.config.keys,
      })
    },
  })
  app.decorateRequest('pairs', {
    getter() {
      return queryPairs(this)
    },
  })
  app.decorateRequest('useExtension', function (format) {
    stateOf(this).extension = format
  })
  app.decorateReply('applyZone', function () {
    return applyZone(this)
  })
  app.decorateReply('confirmPreference', function (preference) {
    confirmPreference(this, preference)
  })
  app.decorateReply('wantedRows', function (options) {
    const wanted = wantedRows(this, options?.except ?? [], namesSchema)
    wanted.confinedTo = this.request.linkedRead?.window
    return wanted
  })
}

function schemaOf({ headers, pairs }: FastifyRequest, schemas: readonly string[]): string {
  const profile = (headers['content-profile'] ?? headers['accept-profile']) as string | undefined
  const asked = schemaIn(pairs) ?? profile ?? schemas[0]
  if (schemas.includes(asked)) return asked
  throw new RowstreamError(
    'UNKNOWN_SCHEMA',
    `The schema ${shown(asked)} is not served. The schemas are: ${schemas.join(', ')}.`,
  )
}
