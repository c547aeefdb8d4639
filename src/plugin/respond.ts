// One response, from the handler's result to the socket: negotiate, pull, write.
//
// What must stay true: no header is sent before the first chunk is in, so that an early failure is
// an ordinary HTTP error. And however the response ends, the handler's generator is told.

import { once } from 'node:events'
import { Readable } from 'node:stream'
import { types } from 'node:util'
import type { FastifyReply } from 'fastify'
import { SLICE_BYTES } from '../../core/bytes/slices.js'
import { type Chunk, rowSourceOf } from '../../core/rows/row-source.js'
import { KeyTrace } from '../../core/rows/source-keys.js'
import { orTimeout } from '../../core/waiting/or-timeout.js'
import { END_PARAMETER, namesEndMarker } from '../formats/end-marker.js'
import { NO_SCHEMA } from '../formats/serialize/item-schema.js'
import { discard, type Items, listsOf } from '../formats/serialize/items.js'
import { END } from '../formats/sse/reader.js'
import { bodyOf, appParameters } from './body.js'
import { type StartedBody, withEnding, withEndMarker } from './ending.js'
import type { ReplySchemas, Watch } from './features.js'
import { attachment, varyBy } from './headers.js'
import { toHttpError } from './http-error.js'
import { type Choice, endlessChoice, negotiate } from './negotiate.js'
import { guardsFormulas } from './query-string.js'
import { leavesFormatOpen, withReplyType } from './reply-type.js'
import { stateOf } from './request-state.js'
import { isByFetch, ResponseStream } from './response-stream.js'
import type { Streamable } from './results.js'
import { lastEventId, refuseGuardedPosition } from './resume.js'
import { hooksOf, preSerialized, tellHooksOfFailure } from './route-hooks.js'
import type { Route } from './route.js'
import type { StreamControl } from './stream-control.js'
import { Tally } from './tally.js'

/** How long an event stream waits for a first item, or an error, before it opens without one. */
const OPENING_GRACE_MS = 250
const MIN_COMPRESSED_BYTES = 1024

const NO_SCHEMAS: ReplySchemas = {
  item: NO_SCHEMA,
  property: () => NO_SCHEMA,
  variant: '',
  confirm() {},
}

/** What the steps of one response share. */
interface Responding {
  reply: FastifyReply
  route: Route
  control: StreamControl
  tally: Tally
  isHead: boolean
  /** Whether the client has asked for the end marker. */
  marksEnd: boolean
}

interface Negotiated {
  choice: Choice
  watch: Watch | undefined
}

interface Opened extends StartedBody {
  choice: Choice
  disposition: string | undefined
}

/** Resolves once the response has begun. A failure before that is thrown. */
export async function respond(
  reply: FastifyReply,
  result: Streamable,
  route: Route,
): Promise<void> {
  const { request } = reply
  const { streams } = route
  // An error handler may send a stream of its own, in place of one that never began.
  const state = stateOf(request)
  if (state.control?.isRefused) state.control = undefined
  const control = streams.control(reply)
  // For a producer that is never started, as after a refusal. It may hold something all the same.
  void control.closed.then(() => discardAll(result, reply))
  const tally = new Tally()
  const isHead = request.method === 'HEAD'
  const marksEnd = namesEndMarker(request.headers.accept)
  const responding = { reply, route, control, tally, isHead, marksEnd }
  try {
    const negotiated = chooseFormat(responding, result)
    const { format } = negotiated.choice
    // An `EventSource` comes back after every end, until it gets a 204.
    if (format.events && lastEventId(request) === END) return void reply.code(204).send()
    streams.admit(control)
    tally.format = format.name
    const starting = isHead ? undefined : streams.features.tracing?.(request)
    const span = starting && (await starting)
    if (!isHead) tally.reportAtEnd(reply, control, streams, span)
    const send = async (): Promise<void> =>
      write(responding, await pullFirstChunk(responding, result, negotiated))
    await (span ? span.run(send) : send())
  } catch (error) {
    tally.failure = { error }
    control.isRefused = true
    control.abort(error)
    throw toHttpError(streams.explain(error))
  }
}

function chooseFormat({ reply, route, control }: Responding, result: Streamable): Negotiated {
  const { request } = reply
  varyBy(reply, 'Accept')
  if (route.compression) varyBy(reply, 'Accept-Encoding')
  varyBy(reply, 'Last-Event-ID')
  const asked = negotiate(request, route.offer)
  const source = 'items' in result ? rowSourceOf(result.items) : undefined
  const isAppParameter = appParameters(request, route, [source])
  const watch = route.streams.features.watch?.(request, result, isAppParameter)
  const endless = watch ?? source?.endless
  control.isEndless = endless !== undefined
  const choice = endless
    ? endlessChoice(asked, request, endless.isPoll)
    : withReplyType(asked, reply)
  return { choice, watch }
}

async function pullFirstChunk(
  { reply, route, control, tally, isHead, marksEnd }: Responding,
  result: Streamable,
  { choice, watch }: Negotiated,
): Promise<Opened> {
  const { request, statusCode: openingStatus } = reply
  const trace = route.declared?.key && new KeyTrace()
  if (trace) void control.closed.then(() => trace.close())
  if (hooksOf(request, 'preSerialization').length > 0) {
    result = await preSerialized(result, reply, route)
  }
  // A generator may set the reply's type, and so the format, until its first item.
  if (!isHead && !choice.format.events && isOwnGenerator(result) && leavesFormatOpen(request)) {
    const generator = result.items
    const start = (): Promise<Items> => runToFirstItem(generator, control.signal)
    result = { items: await (trace ? trace.run(start) : start()) }
    choice = withReplyType(choice, reply)
    tally.format = choice.format.name
  }
  const { format } = choice
  const disposition = attachment(reply, format, route.declared?.filename)
  const schemas = (await route.schemas?.forReply(reply, format, openingStatus)) ?? NO_SCHEMAS

  const unmarked = await bodyOf(reply, result, { route, choice, schemas, control, trace, watch })
  const body = marksEnd ? withEndMarker(unmarked) : unmarked
  const pulled = body.next()
  // This is what closes the source whenever a response ends early.
  void control.closed.then(() => body.return()).catch(() => {})
  // A watch has a first result to wait for, and a live stream may have no first row.
  const opening = format.heartbeat && !watch ? orTimeout(pulled, OPENING_GRACE_MS) : pulled
  const first = (await opening)?.value as Chunk | undefined
  control.throwIfAborted()
  if (first) schemas.confirm()
  if (format.name === 'csv' && guardsFormulas(request) && !marksEnd) refuseGuardedPosition(request)
  return { choice, disposition, body, pulled, first }
}

async function write(responding: Responding, opened: Opened): Promise<void> {
  const { reply, route, control, tally, isHead, marksEnd } = responding
  const { choice, disposition, first } = opened
  const { format } = choice
  const { request } = reply
  const state = stateOf(request)
  if (state.isUnchanged) {
    state.isOpening = false
    return void reply.code(304).send()
  }
  const isSmall = !isHead && first?.last && first.bytes.length < MIN_COMPRESSED_BYTES
  const compression = isSmall || format.compressed ? undefined : route.compression
  const encoding = compression && (await compression.encodingFor(request))

  const contentType = marksEnd ? `${choice.contentType}; ${END_PARAMETER}` : choice.contentType
  reply.header('content-type', contentType).header('x-accel-buffering', 'no')
  if (disposition) reply.header('content-disposition', disposition)
  if (encoding) reply.header('content-encoding', encoding.name)
  if (format.heartbeat && !reply.hasHeader('cache-control')) {
    reply.header('cache-control', 'no-cache')
  }

  // Fastify drains a stream in the background for HEAD, and would give any other payload a false
  // length.
  if (isHead) return void reply.send(Readable.from([]))
  if (first?.last && !encoding && first.bytes.length <= SLICE_BYTES) {
    tally.count(first)
    return void reply.send(first.bytes)
  }
  const { streams } = route
  const pieces = withEnding(opened, { format, tally, control, streams, requestId: request.id })
  tellHooksOfFailure(reply, control.signal, streams.explain)
  const options = { stallMs: streams.options.stallMs, failsInBody: marksEnd && isByFetch(request) }
  // Fastify runs the `onSend` hooks and then calls the stream's `pipe()`, which starts the writing.
  reply.send(new ResponseStream(encoding?.encode(pieces) ?? pieces, reply.raw, control, options))
}

function isOwnGenerator(result: Streamable): result is { items: AsyncGenerator } {
  return 'items' in result && types.isGeneratorObject(result.items) && !rowSourceOf(result.items)
}

/** The same items, once the generator has run up to the first of them. */
async function runToFirstItem(generator: AsyncGenerator, signal: AbortSignal): Promise<Items> {
  signal.throwIfAborted()
  let first: Promise<IteratorResult<unknown>> | undefined = generator.next()
  await Promise.race([first, once(signal, 'abort')])
  signal.throwIfAborted()
  const iterator: AsyncIterator<unknown> = {
    next() {
      const result = first ?? generator.next()
      first = undefined
      return result
    },
    return: (value) => generator.return(value),
  }
  return { [Symbol.asyncIterator]: () => iterator }
}

function discardAll(result: Streamable, { log }: FastifyReply): void {
  const lists = 'items' in result ? [result] : listsOf(result.envelope)
  for (const { items } of lists) {
    discard(items).catch((error: unknown) =>
      log.debug({ err: error }, 'a stream failed while it was being stopped'),
    )
  }
}
