import type { FastifyInstance, FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../core/errors.js'
import type { RowWindow } from '../core/query/item-range.js'
import { type QueryPairs, statingZone } from '../core/query/pairs.js'
import { pairsOf } from '../core/query/pairs.js'
import { schemaIn } from '../core/query/schema-parameter.js'
import { tableTarget, type Target } from './extensions.js'
import type { ReportShelf } from './reports.js'

export type Collection = 'tables' | 'reports'

/** What the link of a request lets it read. */
export interface LinkedRead {
  target: Target
  /** The link's own limit and offset, if the request resumes and so has others. */
  window?: RowWindow
}

declare module 'fastify' {
  interface FastifyRequest {
    linkedRead: LinkedRead | undefined
  }
  interface FastifyContextConfig {
    /** A link can lead to this route. `handler` is the name of a report that is code. */
    linkable?: { collection: Collection; handler?: string }
  }
}

export interface WantedLink {
  collection: Collection
  /** Of the table or report. */
  name: string
  path: string
  pairs: QueryPairs
  seconds: number
}

export interface MadeLink {
  url: string
  expiresAt: string
}

export interface LinkMaker {
  readonly areOn: boolean
  readonly maxSeconds: number
  make(request: FastifyRequest, wanted: WantedLink): Promise<MadeLink>
}

const DEFAULT_SECONDS = 3600
/** Half of what the server accepts, which leaves room for the seal, a position and headers. */
const MAX_URL_LENGTH = 32 * 1024
const READ_URL = /^\/(?<collection>tables|reports)\/(?<segment>[^/?#]+)\/?(?:\?[^#]*)?$/

export function linkRoutes(app: FastifyInstance, links: LinkMaker, shelf: ReportShelf): void {
  const enabled = (): LinkMaker => {
    if (links.areOn) return links
    throw new RowstreamError('NOT_FOUND', 'This server makes no links.', {
      hint: 'Start it with --link-secret.',
    })
  }

  app.get('/links', async () => ({ maxExpiresIn: enabled().maxSeconds }))

  app.post('/links', async (request, reply) => {
    const maker = enabled()
    const { url, seconds } = parseBody(request.body)
    const { collection, segment, pairs } = parseUrl(url)
    // The table is looked up in the schema that the link will read.
    request.headers['content-profile'] = schemaIn(pairs) ?? request.scope.schema
    const { name } =
      collection === 'tables'
        ? await tableTarget(reply, segment)
        : shelf.target(segment, request.scope.role)
    const link = await maker.make(request, {
      collection,
      name,
      path: `/${collection}/${encodeURIComponent(segment)}`,
      pairs: statingZone(pairs, reply.applyZone()),
      seconds,
    })
    return reply.code(201).header('cache-control', 'private, no-store').send(link)
  })
}

function parseBody(body: unknown): { url: string; seconds: number } {
  const { url, expiresIn = DEFAULT_SECONDS, ...others } = Object(body) as Record<string, unknown>
  if (typeof url !== 'string') throw mistake('The body must be a JSON object with a url.')
  const [unknown] = Object.keys(others)
  if (unknown !== undefined) throw mistake(`A link has no field ${shown(unknown)}.`)
  if (!Number.isSafeInteger(expiresIn) || Number(expiresIn) < 1) {
    throw mistake('expiresIn must be a whole number of seconds, from 1 up.')
  }
  return { url, seconds: Number(expiresIn) }
}

function parseUrl(url: string): { collection: Collection; segment: string; pairs: QueryPairs } {
  const { collection, segment } = READ_URL.exec(url)?.groups ?? {}
  if (!segment) {
    throw mistake('url must be /tables/NAME or /reports/NAME and its query, with no host and no #.')
  }
  if (/\p{Surrogate}/u.test(url)) throw mistake('url is not valid Unicode.')
  const pairs = pairsOf(url)
  if (encodeURIComponent(pairs.join()).length > MAX_URL_LENGTH) throw mistake('url is too long.')
  if (pairs.some(([name, value]) => name === '_link' && !/^[a-z]+[.(]/.test(value))) {
    throw mistake('url is a link already.')
  }
  if (pairs.some(([name]) => name === '_after')) {
    throw mistake("url cannot have _after, which the link's holder may change. Use a filter.")
  }
  try {
    return { collection: collection as Collection, segment: decodeURIComponent(segment), pairs }
  } catch {
    throw mistake("The escapes in the url's path are not UTF-8.")
  }
}

function mistake(message: string): RowstreamError {
  return new RowstreamError('BAD_QUERY', message, {
    hint: 'Send, for example, {"url": "/tables/orders.csv?status=eq.paid", "expiresIn": 3600}.',
  })
}
