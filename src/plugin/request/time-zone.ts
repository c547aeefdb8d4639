// What must stay true: `_tz` is heeded or refused. `Prefer: timezone` may be passed over, as any
// preference may, and is then not confirmed.

import type { FastifyReply, FastifyRequest } from 'fastify'
import { RowstreamError } from '../../../core/errors.js'
import { namesZone, onlyValue, ZONE_PARAMETER } from '../../../core/query/pairs.js'
import { queryPairs } from './query-string.js'
import { confirmPreference, preferHeader, routesParameters, varyBy } from './wanted-rows.js'

const PREFERRED_ZONE = /(?:^|[,;])\s*timezone\s*=\s*(?:"(?<quoted>[^"]*)"|(?<bare>[^,;]*))/i

/**
 * The zone that `_tz` names, or else `Prefer`, for a response that will be in it. `except` are
 * parameters that are the route's own.
 */
export function heededZone(
  request: FastifyRequest,
  reply: FastifyReply,
  except: readonly string[] = [],
): string | undefined {
  varyBy(reply, 'Prefer')
  const { quoted, bare } = PREFERRED_ZONE.exec(preferHeader(request))?.groups ?? {}
  const preferred = quoted ?? bare?.trim()
  const zone = zoneInUrl(request, except) ?? preferred
  if (zone !== undefined && zone === preferred) confirmPreference(reply, `timezone=${zone}`)
  return zone
}

/** For a response whose times are not Rowstream's to read or write. */
export function refuseZone(request: FastifyRequest, except: readonly string[] = []): void {
  if (zoneInUrl(request, except) === undefined) return
  throw new RowstreamError(
    'NOT_SUPPORTED',
    `This route cannot answer in another time zone, so it takes no ${ZONE_PARAMETER}.`,
  )
}

function zoneInUrl(request: FastifyRequest, except: readonly string[]): string | undefined {
  const given = queryPairs(request).filter(namesZone)
  if (given.length === 0 || [...except, ...routesParameters(request)].includes(ZONE_PARAMETER)) {
    return undefined
  }
  // A `+` that is not escaped arrives as a space.
  return onlyValue(given, ZONE_PARAMETER)?.replaceAll(' ', '+')
}
