// What must stay true: `_tz` is applied or refused. `Prefer: timezone` may be ignored, as any
// preference may, and is then not confirmed.

import type { FastifyReply, FastifyRequest } from 'fastify'
import { RowstreamError } from '../../core/errors.js'
import { namesZone, onlyValue, ZONE_PARAMETER } from '../../core/query/pairs.js'
import type { IsAppParameter } from './features.js'
import { confirmPreference, preferHeader, varyBy } from './headers.js'
import { queryPairs } from './query-string.js'
import { stateOf } from './request-state.js'

const PREFERRED_ZONE = /(?:^|[,;])\s*timezone\s*=\s*(?:"(?<quoted>[^"]*)"|(?<bare>[^,;]*))/i

/** The zone that `_tz` names, or else `Prefer` or the server, for a response that will be in it. */
export function applyZone(
  reply: FastifyReply,
  isAppParameter: IsAppParameter = () => false,
): string | undefined {
  const { request } = reply
  varyBy(reply, 'Prefer')
  const { quoted, bare } = PREFERRED_ZONE.exec(preferHeader(request))?.groups ?? {}
  const preferred = quoted ?? bare?.trim()
  const zone = zoneInUrl(request, isAppParameter) ?? preferred
  if (zone !== undefined && zone === preferred) confirmPreference(reply, `timezone=${zone}`)
  return zone ?? stateOf(request).defaultZone
}

/** For a response whose times are not Rowstream's to read or write. */
export function refuseZone(request: FastifyRequest, isAppParameter: IsAppParameter): undefined {
  if (zoneInUrl(request, isAppParameter) === undefined) return
  throw new RowstreamError(
    'NOT_SUPPORTED',
    `This route cannot answer in another time zone, so it takes no ${ZONE_PARAMETER}.`,
  )
}

function zoneInUrl(request: FastifyRequest, isAppParameter: IsAppParameter): string | undefined {
  const given = queryPairs(request).filter(namesZone)
  if (given.length === 0 || isAppParameter(ZONE_PARAMETER)) return undefined
  // A `+` that is not escaped arrives as a space.
  return onlyValue(given, ZONE_PARAMETER)?.replaceAll(' ', '+')
}
