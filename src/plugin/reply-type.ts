// What must stay true: a body is in the format that its handler has named, unless the request asks
// for another and will not take that one.

import type { FastifyReply, FastifyRequest } from 'fastify'
import Negotiator from 'negotiator'
import { RowstreamError, shown } from '../../core/errors.js'
import { formatNamed, FORMATS } from '../formats/index.js'
import { type Choice, choiceOfType, isNamedInUrl, mediaRanges } from './negotiate.js'

/** JSON is the default anyway, and many applications set its type on every reply. */
const JSON_TYPE = /^application\/(.+\+)?json$/
const FILE_EXTENSION = /filename\*?=[^;]*\.([\w-]+)"?\s*(?:;|$)/i

/** Whether the request would take any format, so that its handler may yet name one. */
export function leavesFormatOpen(request: FastifyRequest): boolean {
  return (request.headers.accept || '*/*').includes('/*') && !isNamedInUrl(request)
}

/** The format of the reply's `Content-Type` or file name, if it has one, and else `negotiated`. */
export function withReplyType(negotiated: Choice, reply: FastifyReply): Choice {
  const type = typeNamedBy(reply)
  if (type === undefined || JSON_TYPE.test(type) || isNamedInUrl(reply.request)) return negotiated
  const accept = mediaRanges(reply.request.headers.accept || '*/*')
  if (!new Negotiator({ headers: { accept } }).mediaType([type])) return negotiated
  const choice = choiceOfType(type)
  if (choice) return choice
  const types = FORMATS.flatMap((format) => format.mediaTypes).join(', ')
  throw new RowstreamError(
    'BAD_ITEM',
    `The route has set the type ${shown(type)}, but items can only be sent as: ${types}. ` +
      'To send text or bytes as they are, return a Node stream of them.',
  )
}

function typeNamedBy(reply: FastifyReply): string | undefined {
  const type = reply.getHeader('content-type')
  if (type !== undefined) return String(type).split(';')[0].trim().toLowerCase()
  const disposition = reply.getHeader('content-disposition')
  const extension = disposition && FILE_EXTENSION.exec(String(disposition))?.[1]
  return extension ? formatNamed(extension.toLowerCase())?.mediaTypes[0] : undefined
}
