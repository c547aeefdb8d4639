import type { FastifyInstance, FastifyRequest } from 'fastify'
import { RowstreamError } from '../../core/errors.js'
import { isPoll } from '../../routes/live.js'
import { FORMATS } from '../formats/index.js'
import { type Choice, choiceOf } from '../plugin/request/negotiate.js'
import { queryValue } from '../plugin/request/query-string.js'
import { REFRAME } from '../plugin/wrap-handler.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /**
     * Marks a route whose rows have no end. It gets only formats that suit that, and no grace at
     * shutdown.
     */
    live?: boolean
  }
}

const [DEFAULT_FORMAT] = FORMATS
const LIVE_FORMATS = FORMATS.filter((format) => format.live)
/** Event streams are named first. */
const LIVE_TYPES = LIVE_FORMATS.toSorted((a, b) => Number(!a.events) - Number(!b.events)).map(
  (format) => format.mediaTypes[0],
)

/** Limits live routes to the formats that make sense without an end. */
export function addLiveFormats(app: FastifyInstance): void {
  app.addHook('onRoute', (route) => {
    if (route.config?.live) {
      route.config = { ...route.config, [REFRAME]: reframe } as typeof route.config
    }
  })
}

function reframe(negotiated: Choice, request: FastifyRequest): Choice {
  const choice = takesAnything(negotiated, request) ? choiceOf(LIVE_FORMATS[0]) : negotiated
  const { live } = choice.format
  if (live) return { ...choice, format: isPoll(request.pairs) ? live.poll : live.endless }
  throw new RowstreamError(
    'NOT_ACCEPTABLE',
    `A live stream has no end, so its types are: ${LIVE_TYPES.join(', ')}.`,
  )
}

/** Whether the client got the default format through a wildcard, and so would take another. */
function takesAnything({ format }: Choice, request: FastifyRequest): boolean {
  if (format !== DEFAULT_FORMAT || queryValue(request, '_format') !== undefined) return false
  return (request.headers.accept || '*/*').includes('/*')
}
