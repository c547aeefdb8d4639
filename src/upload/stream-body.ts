import {
  errorCodes,
  type FastifyInstance,
  type FastifyRequest,
  type onSendHookHandler,
  type preParsingHookHandler,
  type RouteOptions,
} from 'fastify'
import { toHttpError } from '../plugin/response/http-error.js'
import { BodyItems } from './body-items.js'
import { drainAfterAnswer } from './receive.js'
import { type BodyLimits, RequestBody } from './request-body.js'

/**
 * Fastify picks a body parser by content type, not by route. So a streaming route's requests wear
 * this type on their way to the parser, and the application's own parsers stay as they are for
 * every other route.
 */
const DISGUISE = 'application/x-rowstream-body'
const waiting = new WeakMap<FastifyRequest, { body: RequestBody; type: string | undefined }>()

export function addBodyParser(app: FastifyInstance): void {
  app.addContentTypeParser(DISGUISE, (request, _payload, done) => {
    const disguised = waiting.get(request)
    if (!disguised) return done(new errorCodes.FST_ERR_CTP_INVALID_MEDIA_TYPE())
    request.raw.headers['content-type'] = disguised.type
    done(null, disguised.body)
  })
}

/** Makes `request.body` of one route an async iterable of items. */
export function streamBody(
  app: FastifyInstance,
  route: RouteOptions,
  schema: object | true,
  limits: BodyLimits,
): void {
  if (route.schema?.body) {
    throw new Error(
      `${route.url} has both schema.body and stream.body. ` +
        'Put the schema of one item in stream.body.',
    )
  }
  let items: BodyItems
  app.addHook('onReady', async () => {
    items = new BodyItems(schema, app.getSchemas())
  })

  const preParsing: preParsingHookHandler = (request, reply, payload, done) => {
    if (request.method === 'GET' || request.method === 'HEAD') return done()
    try {
      waiting.set(request, {
        body: new RequestBody(request, reply, payload, items, limits),
        type: request.headers['content-type'],
      })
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
