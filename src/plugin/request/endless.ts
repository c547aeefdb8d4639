import type { FastifyRequest } from 'fastify'
import { RowstreamError } from '../../../core/errors.js'
import { FORMATS } from '../../formats/index.js'
import { type Choice, choiceOf } from './negotiate.js'
import { queryValue } from './query-string.js'

const [DEFAULT_FORMAT] = FORMATS
const LIVE_FORMATS = FORMATS.filter((format) => format.live)
/** Event streams are named first. */
const LIVE_TYPES = LIVE_FORMATS.toSorted((a, b) => Number(!a.events) - Number(!b.events)).map(
  (format) => format.mediaTypes[0],
)

/** The form of the negotiated format for a stream without an end, or for one poll of it. */
export function endlessChoice(
  negotiated: Choice,
  request: FastifyRequest,
  isPoll: boolean,
): Choice {
  const choice = takesAnything(negotiated, request) ? choiceOf(LIVE_FORMATS[0]) : negotiated
  const { live } = choice.format
  if (live) return { ...choice, format: isPoll ? live.poll : live.endless }
  throw new RowstreamError(
    'NOT_ACCEPTABLE',
    `This stream has no end, so its types are: ${LIVE_TYPES.join(', ')}.`,
  )
}

/** Whether the client got the default format through a wildcard, and so would take another. */
function takesAnything({ format }: Choice, request: FastifyRequest): boolean {
  if (format !== DEFAULT_FORMAT || queryValue(request, '_format') !== undefined) return false
  return (request.headers.accept || '*/*').includes('/*')
}
