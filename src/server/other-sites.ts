// A browser runs any site's scripts, and can reach servers that those sites cannot.

import type { FastifyInstance, FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../../core/errors.js'
import { type Config, hasCredentials, isLoopback } from './config/config.js'

const READS = ['GET', 'HEAD', 'OPTIONS']

export function refuseOtherSites(app: FastifyInstance, config: Config): void {
  const answersAnyHost = config.public && config.allowedHosts.length === 0
  if (!hasCredentials(config) && !answersAnyHost) refuseForeignHosts(app, config.allowedHosts)
  if (!config.cors.includes('*')) refuseForeignWrites(app, config.cors)
}

/** A page can point its own name at 127.0.0.1, and would then be allowed to read the answers. */
function refuseForeignHosts(app: FastifyInstance, allowedHosts: readonly string[]): void {
  const allowed = allowedHosts.map(hostName)
  app.addHook('onRequest', (request, _reply, done) => {
    // Not `request.hostname`, which can come from a header that such a page may set.
    const host = hostName(request.headers.host ?? '')
    if (isLoopback(host) || host.endsWith('.localhost') || allowed.includes(host)) return done()
    done(
      new RowstreamError(
        'FOREIGN_HOST',
        `This server has no credentials, so it does not answer to the host name ${shown(host)}.`,
        { hint: 'Start it with --allowed-host NAME, or with a key.' },
      ),
    )
  })
}

/** CORS keeps a page from reading the answer to a plain POST, but not from sending it. */
function refuseForeignWrites(app: FastifyInstance, allowed: readonly string[]): void {
  app.addHook('onRequest', (request, _reply, done) => {
    const { origin } = request.headers
    if (origin === undefined || READS.includes(request.method)) return done()
    if (request.routeOptions.config.queryInBody) return done()
    if (allowed.includes(origin) || isOwnOrigin(origin, request)) return done()
    done(
      new RowstreamError('FOREIGN_ORIGIN', `A page of ${shown(origin)} may not write here.`, {
        hint: 'Start the server with --cors ORIGIN, or have its proxy pass the Host header on.',
      }),
    )
  })
}

/** A browser says so itself only over TLS and on loopback. A proxy may have changed `Host`. */
function isOwnOrigin(origin: string, { headers }: FastifyRequest): boolean {
  const site = headers['sec-fetch-site']
  if (site !== undefined) return site === 'same-origin'
  if (!URL.canParse(origin)) return false
  const { host, hostname } = new URL(origin)
  // nginx's `$host` leaves the port out.
  return [headers.host, headers['x-forwarded-host']].some((own) => own === host || own === hostname)
}

function hostName(host: string): string {
  return host.toLowerCase().replace(/:\d+$/, '')
}
