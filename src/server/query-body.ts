// `POST …/query` is a read whose query string is too long for a URL.
//
// What must stay true: once its body is in, the request is the GET with that query in its URL. So
// nothing after this hook can treat the two differently, or leave the body out of a result's key.

import { isUtf8 } from 'node:buffer'
import { parse as parseQuery } from 'node:querystring'
import type { Readable } from 'node:stream'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { RowstreamError } from '../../core/errors.js'
import { stateOf } from '../plugin/request-state.js'
import { drainAfterAnswer, receive } from '../upload/receive.js'
import { noteRequest } from './audit.js'

export const FORM_TYPE = 'application/x-www-form-urlencoded'
export const MAX_QUERY_BYTES = 1024 * 1024
// Only filters may be much longer than in a URL.
const MAX_PARAMETERS = 10_000
const MAX_FIELDS_LENGTH = 64 * 1024
const LISTS_FIELDS = /^(?:[^=]*\.)?(?:select|order)=/
/** What an editor leaves around the one line of a file. */
const AROUND_THE_LINE = /^\uFEFF|\r?\n$/g

/** The body is read after `onRequest`, and so only from a caller who has been let in. */
export function addQueryBodies(app: FastifyInstance, stallMs: number): void {
  app.addHook('preParsing', (request, reply, payload, done) => {
    if (request.method !== 'POST' || !request.routeOptions.config.queryInBody) return done()
    becomeGet(request, reply, payload, stallMs).then(
      () => done(),
      (error: Error) => {
        drainAfterAnswer(request.raw, reply.raw)
        done(error)
      },
    )
  })
}

async function becomeGet(
  request: FastifyRequest,
  { signal }: FastifyReply,
  payload: Readable,
  stallMs: number,
): Promise<void> {
  const pieces: Buffer[] = []
  let length = 0
  for await (const piece of receive(payload, [signal], stallMs)) {
    if (length === 0) checkType(request)
    length += piece.length
    if (length > MAX_QUERY_BYTES) throw tooLarge(`${MAX_QUERY_BYTES} bytes`)
    pieces.push(piece)
  }
  const { url, raw } = request
  raw.url = url + (url.includes('?') ? '&' : '?') + queryIn(Buffer.concat(pieces))
  raw.method = 'GET'
  request.query = parseQuery(raw.url.slice(raw.url.indexOf('?') + 1), '&', '=', { maxKeys: 0 })
  stateOf(request).pairs = undefined
  noteRequest(request)
}

function checkType({ headers }: FastifyRequest): void {
  const type = headers['content-type']?.split(';')[0].trim().toLowerCase()
  if (type === FORM_TYPE && (headers['content-encoding'] ?? 'identity') === 'identity') return
  throw new RowstreamError(
    'UNSUPPORTED_MEDIA_TYPE',
    `The body must be a query string, sent as ${FORM_TYPE} and not compressed.`,
    { hint: 'Send, for example, select=id,total&id=in.(1,2,3).' },
  )
}

function queryIn(body: Buffer): string {
  if (!isUtf8(body)) throw new RowstreamError('BAD_QUERY', 'The query in the body is not UTF-8.')
  const query = body.toString().replace(AROUND_THE_LINE, '')
  // It would become part of a value, which would then match no row.
  if (/[\r\n]/.test(query)) {
    throw new RowstreamError('BAD_QUERY', 'The query in the body has a line break.', {
      hint: 'Join parameters with & and values with commas. In a value, write a line break as %0A.',
    })
  }
  const parameters = query.split('&', MAX_PARAMETERS + 1)
  if (parameters.length > MAX_PARAMETERS) throw tooLarge(`${MAX_PARAMETERS} parameters`)
  if (parameters.some((text) => text.length > MAX_FIELDS_LENGTH && LISTS_FIELDS.test(text))) {
    throw tooLarge(`${MAX_FIELDS_LENGTH} characters in select or order`)
  }
  return query
}

function tooLarge(limit: string): RowstreamError {
  return new RowstreamError('QUERY_TOO_LARGE', `The query in the body has more than ${limit}.`, {
    hint: 'Split a long list of values over several requests.',
  })
}
