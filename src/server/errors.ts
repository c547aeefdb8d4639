import { STATUS_CODES } from 'node:http'
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../../core/errors.js'
import { databaseCause } from '../../db/connection/database-errors.js'
import { type Explain, headersFor, STATUS, toFailure } from '../plugin/http-error.js'

/** Headers that a route may have set for the rows that it did not get to send. */
const ROW_HEADERS = [
  'age',
  'etag',
  'content-range',
  'content-disposition',
  'content-encoding',
  'preference-applied',
  'rowstream-key',
  'rowstream-limit',
  'rowstream-paging',
]

export function addErrors(app: FastifyInstance, explain: Explain): void {
  app.setErrorHandler((error, request, reply) => sendError(explain(error), request, reply))
  app.setNotFoundHandler((request) => {
    const path = pathOf(request.url)
    if (path.startsWith('/tables/rpc/')) {
      throw new RowstreamError('NOT_SUPPORTED', 'Calling functions (RPC) is not supported.', {
        hint: 'Put the call in a saved report.',
      })
    }
    throw new RowstreamError('NOT_FOUND', `There is no route ${request.method} ${shown(path)}.`, {
      hint: 'GET /openapi.json describes the routes.',
    })
  })
}

/** A link's secret is in the path if some program has escaped or lost the `?`. */
const PRIVATE_PART = /\?|(?:&|%3F|%26)_link(?:=|%3D)/i

/** Without the query, whose values may be private. */
export function pathOf(url = ''): string {
  const end = url.search(PRIVATE_PART)
  return end < 0 ? url : url.slice(0, end)
}

export function sendError(original: unknown, request: FastifyRequest, reply: FastifyReply): void {
  const error = fromFastify(original as FastifyError, request)
  const { code, message, requestId } = toFailure(error, request.id)
  const statusCode = STATUS[code as keyof typeof STATUS]
  if (statusCode >= 500 && code !== 'SHUTTING_DOWN') {
    request.log.error({ err: error }, 'request failed')
  } else {
    const level = statusCode === 401 || statusCode === 403 ? 'info' : 'debug'
    // The caller is not told what PostgreSQL denied.
    const reason = statusCode === 403 ? databaseCause(error)?.message : undefined
    request.log[level]({ code, reason }, 'request refused')
  }
  for (const name of ROW_HEADERS) reply.removeHeader(name)
  reply.headers(headersFor(statusCode))
  if (statusCode === 401) reply.header('www-authenticate', 'Bearer')
  const hint = error instanceof RowstreamError ? error.hint : undefined
  // PostgREST's clients look in `details` to tell no row from several.
  const details = code === 'PGRST116' ? message : undefined
  reply
    .code(statusCode)
    .type('application/json; charset=utf-8')
    .send(
      JSON.stringify({
        statusCode,
        error: STATUS_CODES[statusCode],
        code,
        message,
        hint,
        details,
        requestId,
      }),
    )
}

/** Fastify's own refusals get one of Rowstream's codes. */
function fromFastify(error: FastifyError, request: FastifyRequest): unknown {
  const [issue] = error.validation ?? []
  if (issue) {
    const unknown = issue.params.additionalProperty as string | undefined
    return new RowstreamError(
      'BAD_QUERY',
      unknown
        ? `There is no parameter ${shown(unknown)}.`
        : `The parameter ${shown(issue.instancePath.slice(1))} ${issue.message}.`,
    )
  }
  // Fastify's message quotes the query too.
  if (error.code === 'FST_ERR_BAD_URL') {
    const path = shown(pathOf(request.raw.url))
    return new RowstreamError('BAD_QUERY', `The escapes in the path ${path} are not valid UTF-8.`)
  }
  if (!error.code?.startsWith?.('FST_') || (error.statusCode ?? 500) >= 500) return error
  return new RowstreamError(
    error.statusCode === 415 ? 'UNSUPPORTED_MEDIA_TYPE' : 'BAD_QUERY',
    `${error.message}.`,
  )
}
