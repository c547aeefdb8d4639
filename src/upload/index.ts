// Makes `request.body` an async iterable of items, on a route that has the option `stream.body`.

import type { Readable } from 'node:stream'
import {
  errorCodes,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  type onSendHookHandler,
  type preParsingHookHandler,
  type RouteOptions,
} from 'fastify'
import { toHttpError } from '../plugin/http-error.js'
import { openStreams } from '../plugin/open-streams.js'
import { drainAfterAnswer } from './receive.js'
import type { RequestBody } from './request-body.js'

/**
 * Fastify picks a body parser by content type, not by route. So a streaming route's requests wear
 * this type on their way to the parser, and the application's own parsers stay as they are for
 * every other route.
 */
const DISGUISE = 'application/x-rowstream-body'
const BODY = Symbol('rowstream body')

/** A request on its way to the parser, with its body and its true type. */
type Disguised = FastifyRequest & { [BODY]?: { body: RequestBody; type: string | undefined } }

export function uploads(app: FastifyInstance): void {
  app.addContentTypeParser(DISGUISE, (request: Disguised, _payload, done) => {
    const disguised = request[BODY]
    if (!disguised) return done(new errorCodes.FST_ERR_CTP_INVALID_MEDIA_TYPE())
    request.raw.headers['content-type'] = disguised.type
    done(null, disguised.body)
  })
  app.addHook('onRoute', function (route) {
    if (typeof route.stream === 'object' && route.stream.body) {
      streamBody(this, route, route.stream.body)
    }
  })
}

function streamBody(app: FastifyInstance, route: RouteOptions, schema: object | true): void {
  if (route.schema?.body) {
    throw new Error(
      `${route.url} has both schema.body and stream.body. ` +
        'Put the schema of one item in stream.body.',
    )
  }
  const limits = openStreams(app).options
  let bodyOf: (reply: FastifyReply, payload: Readable) => RequestBody
  app.addHook('onReady', async () => {
    const { BodyItems } = await import('./body-items.js')
    const { RequestBody } = await import('./request-body.js')
    const items = new BodyItems(schema, app.getSchemas())
    bodyOf = (reply, payload) => new RequestBody(reply.request, reply, payload, items, limits)
  })

  const preParsing: preParsingHookHandler = (request: Disguised, reply, payload, done) => {
    if (request.method === 'GET' || request.method === 'HEAD') return done()
    try {
      request[BODY] = { body: bodyOf(reply, payload), type: request.headers['content-type'] }
    } catch (error) {
      return done(toHttpError(error) as Error)
    }
    request.raw.headers['content-type'] = DISGUISE
    done()
  }
  const onSend: onSendHookHandler = (request, reply, payload, done) => {
    drainAfterAnswer(request.raw, reply.raw)
    done(null, payload)
  }
  route.preParsing = [route.preParsing ?? [], preParsing].flat() as never
  route.onSend = [route.onSend ?? [], onSend].flat() as never
}
