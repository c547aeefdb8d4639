import { Readable } from 'node:stream'
import { types } from 'node:util'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { orTimeout } from '../../../core/waiting/or-timeout.js'
import { rowSourceOf } from '../../../core/rows/row-source.js'
import { KeyTrace } from '../../../core/rows/source-keys.js'
import { END_PARAMETER, namesEndMarker } from '../../formats/end-marker.js'
import { END } from '../../formats/sse/reader.js'
import { chooseEncoding } from '../../compression/choose-encoding.js'
import { compress } from '../../compression/compress.js'
import { withEnding, withEndMarker } from './ending.js'
import { tellHooksOfFailure } from './error-hooks.js'
import { frame } from './frame.js'
import { toHttpError } from './http-error.js'
import { preSerialized } from './pre-serialization.js'
import { hooksOf } from './route-hooks.js'
import { discard, isItemStream, type Items, started } from './items.js'
import { attachment } from '../request/attachment.js'
import { endlessChoice } from '../request/endless.js'
import { type Choice, negotiate } from '../request/negotiate.js'
import type { OpenStreams } from '../open-streams.js'
import { guardsFormulas, wantsBom } from '../request/query-string.js'
import { leavesFormatOpen, withReplyType } from '../request/reply-type.js'
import { isByFetch, ResponseStream } from './response-stream.js'
import type { Streamable } from './results.js'
import { lastEventId, refuseGuardedPosition } from '../request/resume.js'
import { listOf } from '../request/wanted-rows.js'
import type { RouteSerializers } from '../../schema/route-serializers.js'
import { askedWatch } from '../../watch/asked-watch.js'
import { frameWatch } from '../../watch/frame-watch.js'
import { SLICE_BYTES } from './slices.js'
import { StreamControl } from './stream-control.js'
import { count, reportAtEnd, type Tally } from './tally.js'

/**
 * How long an event stream waits for a first item, or a first error, before it opens without one.
 */
const OPENING_GRACE_MS = 250
const MIN_COMPRESSED_BYTES = 1024

export interface RouteSetup {
  streams: OpenStreams
  serializers: RouteSerializers
  key?: readonly string[]
  /** The route's own say, which can only turn compression off. */
  compress?: boolean
  /** Changes the outcome of negotiation. */
  reframe?(choice: Choice, request: FastifyRequest): Choice
}

/**
 * Sends a handler's items. Until the first of them is in, a failure is thrown as an ordinary HTTP
 * error.
 */
export async function respond(
  request: FastifyRequest,
  reply: FastifyReply,
  result: Streamable,
  setup: RouteSetup,
): Promise<void> {
  const { streams, key } = setup
  const compresses = streams.options.compress && setup.compress !== false
  StreamControl.forgetRefused(reply)
  const control = streams.control(reply)
  const { signal } = control
  const head = request.method === 'HEAD'
  const tally: Tally = { format: '', rows: 0, bytes: 0, whole: false }
  // Fastify and other plugins may never start a producer, and one that holds something must still
  // be told.
  void control.closed.then(() => discardAll(result, request))
  const trace = key && new KeyTrace()
  if (trace) void control.closed.then(() => trace.close())
  try {
    vary(reply, compresses)
    const negotiated = negotiate(request)
    const watch = askedWatch(request, result)
    let choice = watch
      ? endlessChoice(negotiated, request, watch.isPoll)
      : (setup.reframe?.(negotiated, request) ?? withReplyType(negotiated, reply))
    if (choice.format.events && lastEventId(request) === END) return void reply.code(204).send()
    streams.admit(reply, { isEndless: watch !== undefined })
    tally.format = choice.format.name
    if (!head) reportAtEnd(reply, control, tally, streams)

    // A generator may set the reply's status and type until its first item.
    const openingStatus = reply.statusCode
    let running = result
    if (hooksOf(request, 'preSerialization').length > 0) {
      running = await preSerialized(result, reply)
    }
    if (!head && !choice.format.events && isOwnGenerator(result) && leavesFormatOpen(request)) {
      const start = (): Promise<Items> => started(result.items, signal)
      running = { items: await (trace ? trace.run(start) : start()) }
      choice = withReplyType(choice, reply)
      tally.format = choice.format.name
    }
    const { format } = choice
    const disposition = attachment(request, format)
    const serializers = setup.serializers.forReply(reply, format, openingStatus)
    // On this path spreads come last: Node 20 is slow with an object that starts with one and has
    // more.
    const delivery = {
      request,
      reply,
      signal,
      key,
      trace,
      guard: guardsFormulas(request),
      bom: wantsBom(request),
      maxRows: head ? 0 : undefined,
      ...choice,
    }
    const framed =
      watch && !head
        ? frameWatch(watch, serializers, delivery, setup)
        : frame(running, serializers, delivery)
    const marksEnd = namesEndMarker(request.headers.accept)
    const body = marksEnd ? withEndMarker(framed) : framed
    // A generator that has not started cannot run its own `finally`, so the body is closed from
    // here.
    void control.closed.then(() => body.return()).catch(() => {})
    const pulled = body.next()
    // A watch has a first result to wait for, and a live stream may have no first row.
    const opening = format.heartbeat && !watch ? orTimeout(pulled, OPENING_GRACE_MS) : pulled
    const first = (await opening)?.value
    signal.throwIfAborted()
    if (first) serializers.confirm()
    if (format.name === 'csv' && delivery.guard && !marksEnd) refuseGuardedPosition(request)

    const contentType = marksEnd ? `${choice.contentType}; ${END_PARAMETER}` : choice.contentType
    reply.header('content-type', contentType).header('x-accel-buffering', 'no')
    if (disposition) reply.header('content-disposition', disposition)
    if (format.heartbeat && !reply.hasHeader('cache-control')) {
      reply.header('cache-control', 'no-cache')
    }
    const small = !head && first?.last && first.bytes.length < MIN_COMPRESSED_BYTES
    const gainsByCompression = !small && !format.compressed
    const encoding = compresses && gainsByCompression ? chooseEncoding(request) : undefined
    if (encoding) reply.header('content-encoding', encoding.name)
    // Fastify drains a stream in the background for HEAD, and would give any other payload a false
    // length.
    if (head) return void reply.send(Readable.from([]))
    if (first?.last && !encoding && first.bytes.length <= SLICE_BYTES) {
      count(tally, first)
      return void reply.send(first.bytes)
    }
    const pieces = withEnding(body, pulled, !first, {
      format,
      tally,
      control,
      requestId: request.id,
      heartbeatMs: streams.options.heartbeatMs,
      explain: streams.explain,
    })
    // A decoder that fails would make `fetch` drop the mark of failure.
    const spoils = !isByFetch(request)
    const sent = encoding ? compress(pieces, encoding.coding, { spoils }) : pieces
    tellHooksOfFailure(reply, signal, streams.explain)
    // Fastify runs the `onSend` hooks and then calls the stream's `pipe()`, which starts the
    // writing.
    const { stallMs } = streams.options
    const failsInBody = marksEnd && isByFetch(request)
    reply.send(new ResponseStream(sent, reply.raw, control, { stallMs, failsInBody }))
  } catch (error) {
    tally.failure = { error }
    control.refuse(error)
    throw toHttpError(streams.explain(error))
  }
}

function isOwnGenerator(result: Streamable): result is { items: AsyncGenerator } {
  return 'items' in result && types.isGeneratorObject(result.items) && !rowSourceOf(result.items)
}

function vary(reply: FastifyReply, compresses: boolean): void {
  const ours = compresses ? 'Accept, Accept-Encoding, Last-Event-ID' : 'Accept, Last-Event-ID'
  const theirs = listOf(reply.getHeader('vary'))
  reply.header('vary', theirs ? `${theirs}, ${ours}` : ours)
}

function discardAll(result: Streamable, request: FastifyRequest): void {
  const lists =
    'items' in result ? [result.items] : Object.values(result.envelope).filter(isItemStream)
  for (const items of lists) {
    discard(items).catch((error: unknown) =>
      request.log.debug({ err: error }, 'a stream failed while it was being stopped'),
    )
  }
}
