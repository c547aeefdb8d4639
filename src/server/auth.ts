import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { hasCode, RowstreamError } from '../../core/errors.js'
import { MAX_TIMER_MS } from '../../core/options.js'
import type { Identity } from '../../db/connection/executor.js'
import { queryValue } from '../plugin/query-string.js'
import { abortReply } from '../plugin/open-streams.js'
import { noteCaller } from './audit.js'
import { callerLimit } from './caller-limit.js'
import { type Grant, isSameCaller, PRIVATE } from './grant.js'
import { linkExpired } from './links/seal.js'
import type { SharedLinks } from './links/shared-links.js'
import type { Loaded } from './loaded.js'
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
    /** Its parameters are URLs, each of which is checked. If all are links, it needs no credentials. */
    carriesUrls?: boolean
  }
}

const BEARER = /^Bearer +(\S+)$/i
const DOWNLOAD_COOKIE = /(?:^|;\s*)rowstream_download=([^;]+)/

/** Checks a request's credential or link by the configuration of the moment. */
type Check = () => Promise<Grant>

/** Refuses callers without a key, token or link, and ends the requests of those who lose theirs. */
export function addAuth(app: FastifyInstance, loaded: Loaded, links: SharedLinks): void {
  app.decorateRequest('identity')
  app.decorateRequest('grant')
  app.decorateRequest('linkedRead')
  const admit = callerLimit(loaded.config.limits.streamsPerCaller)
  const open = new Map<FastifyReply, Check>()
  loaded.on('reload', () => {
    for (const [reply, check] of open) void endIfWithdrawn(reply, check)
  })

  app.addHook('onRequest', async (request, reply) => {
    const { config } = request.routeOptions
    if (config.open || (config.carriesUrls && links.areAllLinks(request, reply))) return
    const { credentials } = loaded
    // A shared cache holds back only for `Authorization`, and not for a key's header or a cookie.
    if (credentials.areNeeded) reply.header('cache-control', PRIVATE)
    const link = links.take(request, reply)
    const credential =
      link === undefined && credentials.areNeeded ? credentialOf(request) : undefined
    const check: Check = () =>
      link === undefined ? loaded.credentials.check(credential) : links.check(link)
    const grant = await (link === undefined ? check() : links.open(request, link))
    const { identity, key, expiresAt } = grant
    noteCaller(request, grant, link)
    request.grant = grant
    request.identity = credentials.identityOf(grant)
    const caller = identity?.caller ?? identity?.role ?? key
    // The request that makes a link has been counted already.
    if (caller !== undefined && !links.isTrial(request)) admit(caller, reply)
    if (reply.raw.destroyed) return
    if (expiresAt !== undefined) {
      endAt(reply, expiresAt, link === undefined ? tokenExpired : linkExpired)
    }
    open.set(reply, check)
    reply.raw.once('close', () => open.delete(reply))
    // A reload has come while this request was being checked.
    if (credentials !== loaded.credentials) await endIfWithdrawn(reply, check)
  })
}

async function endIfWithdrawn(reply: FastifyReply, check: Check): Promise<void> {
  try {
    if (isSameCaller(await check(), reply.request.grant as Grant)) return
    abortReply(
      reply,
      new RowstreamError('UNAUTHORIZED', "The caller's role or claims have changed."),
    )
  } catch (error) {
    // That says nothing against the token.
    if (!hasCode(error, 'KEYS_UNAVAILABLE')) abortReply(reply, error)
  }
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
  const timer = setTimeout(
    () => abortReply(reply, reason()),
    Math.min(time - Date.now(), MAX_TIMER_MS),
  )
  reply.raw.once('close', () => clearTimeout(timer))
}
