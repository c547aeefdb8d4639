import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { RowstreamError } from '../../core/errors.js'
import { MAX_TIMER_MS } from '../../core/options.js'
import type { Identity } from '../../db/connection/link.js'
import { queryValue } from '../plugin/request/query-string.js'
import { abortReply } from '../plugin/response/stream-control.js'
import { callerLimit } from './caller-limit.js'
import type { Credentials } from './credentials.js'
import { type Grant, PRIVATE } from './grant.js'
import { linkExpired } from './links/seal.js'
import type { SharedLinks } from './links/shared-links.js'
import { tokenExpired } from './tokens.js'

declare module 'fastify' {
  interface FastifyRequest {
    /** Set if the caller has a role: by a token, a named key, or a link that was made with one. */
    identity: Identity | undefined
    grant: Grant | undefined
  }
  interface FastifyContextConfig {
    /** The route shows nothing of the database, so it needs no credentials. */
    open?: boolean
  }
}

const BEARER = /^Bearer +(\S+)$/i
const DOWNLOAD_COOKIE = /(?:^|;\s*)rowstream_download=([^;]+)/

/** Refuses callers without a key, token or link. */
export function addAuth(app: FastifyInstance, credentials: Credentials, links?: SharedLinks): void {
  const { config, areNeeded } = credentials
  app.decorateRequest('identity')
  app.decorateRequest('grant')
  app.decorateRequest('linkedRead')
  if (!areNeeded && !links) return

  const admit = callerLimit(config.limits.streamsPerCaller)
  app.addHook('onRequest', async (request, reply) => {
    if (request.routeOptions.config.open) return
    // A shared cache holds back only for `Authorization`, and not for a key's header or a cookie.
    if (areNeeded) reply.header('cache-control', PRIVATE)
    const byLink = links?.isIn(request) ? await links.open(request, reply) : undefined
    const grant = byLink ?? (await credentials.check(credentialOf(request)))
    const { identity, key, expiresAt } = grant
    request.grant = grant
    request.identity = credentials.identityOf(grant)
    const caller = identity?.caller ?? identity?.role ?? key
    // The request that makes a link has been counted already.
    if (caller !== undefined && !links?.isTrial(request)) admit(caller, reply)
    if (expiresAt !== undefined) endAt(reply, expiresAt, byLink ? linkExpired : tokenExpired)
  })
}

function credentialOf(request: FastifyRequest): string | undefined {
  const { authorization = '', cookie = '' } = request.headers
  const sent =
    BEARER.exec(authorization)?.[1] ?? (request.headers['x-api-key'] as string | undefined)
  if (sent || request.method !== 'GET' || queryValue(request, '_download') === undefined) {
    return sent
  }
  // A browser saves straight to disk only by navigating, which can carry no header. A URL would put
  // the secret in logs.
  const encoded = DOWNLOAD_COOKIE.exec(cookie)?.[1]
  return encoded && Buffer.from(encoded, 'base64').toString()
}

function endAt(reply: FastifyReply, time: number, reason: () => RowstreamError): void {
  if (reply.raw.destroyed) return
  const timer = setTimeout(
    () => abortReply(reply, reason()),
    Math.min(time - Date.now(), MAX_TIMER_MS),
  )
  reply.raw.once('close', () => clearTimeout(timer))
}
