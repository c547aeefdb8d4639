// A tile is one watch among the several of a stream. It is a request of its own, sent through the
// application's router without a socket, so that every hook, check and limit applies to it. That
// request stays open and empty, while its results go from the store straight to the shared stream.
//
// What must stay true: a tile is sent nothing before its own request has been answered with a watch,
// or after that request has been aborted.

import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyRequest, LightMyRequestResponse } from 'fastify'
import { hasCode, RowstreamError } from '../../core/errors.js'
import type { Format } from '../formats/format.js'
import type { SerializeOptions } from '../formats/serialize/options.js'
import type { Body } from '../formats/serialize/serialize.js'
import { WATCH_ERROR } from '../formats/sse/reader.js'
import { eventStream, eventText } from '../formats/sse/writer.js'
import { type Explain, STATUS, toFailure } from '../plugin/http-error.js'
import type { Subscriber, Wishes } from './subscriber.js'
import type { Turns } from './turns.js'

/** Its value is a secret, by which a request is known to be a tile's. */
const TILE_HEADER = 'rowstream-tile'
/** These are about the shared response or its connection, and not about the caller. */
const OF_THE_STREAM =
  /^(:.*|if-.*|accept-encoding|last-event-id|range|range-unit|content-length|transfer-encoding)$/
const PASSING_STATUSES = [429, 502, 503, 504]
const FIRST_PAUSE_MS = 1000
const MAX_PAUSE_MS = 15_000

interface TileFailure {
  statusCode: number
  code: string
  message: string
  hint?: string | undefined
  requestId?: string | undefined
}

/** The tiles whose requests are open, by their secrets. */
const tiles = new Map<unknown, Tile>()

export function tileOf({ headers }: FastifyRequest): Tile | undefined {
  return tiles.get(headers[TILE_HEADER])
}

export class Tile {
  readonly wishes: Wishes
  readonly #left = new AbortController()
  /** Set once its request has turned out to be a watch. It gives the reason for that one's end. */
  #ended: Promise<unknown> | undefined

  constructor(
    name: string,
    private readonly url: string,
    private readonly outer: FastifyRequest,
    private readonly turns: Turns,
  ) {
    const format = eventStream.live?.endless as Format
    this.wishes = { format, isPoll: false, wantsStatus: true, name }
  }

  /** Resolves when the watch has failed for good, and the reader has been told. */
  async run(): Promise<void> {
    let pauseMs = FIRST_PAUSE_MS
    for (;;) {
      const failure = await this.#request()
      const retrying = PASSING_STATUSES.includes(failure.statusCode)
      const data = JSON.stringify({ name: this.wishes.name, ...failure, retrying })
      const bytes = Buffer.from(eventText({ event: WATCH_ERROR, data }))
      await this.turns.send([{ bytes, rows: 0, last: false }])
      if (!retrying) return
      pauseMs = this.#ended ? FIRST_PAUSE_MS : Math.min(2 * pauseMs, MAX_PAUSE_MS)
      await sleep((pauseMs * (1 + Math.random())) / 2, undefined, { signal: this.#left.signal })
    }
  }

  leave(): void {
    this.#left.abort()
  }

  /** The body of the tile's own request. */
  async *relay(
    subscriber: Subscriber,
    { format, signal }: SerializeOptions,
    explain: Explain,
  ): Body {
    await subscriber.news()
    this.#ended = once(signal, 'abort').then(() => explain(signal.reason))
    yield { bytes: Buffer.from(format.heartbeat as string), rows: 0, last: false }
    for (;;) {
      await this.turns.send(subscriber.chunks())
      await subscriber.news()
    }
  }

  /** Gives the failure that ends the request. It throws one that is to end the whole stream. */
  async #request(): Promise<TileFailure> {
    const secret = randomUUID()
    const { signal: left } = this.#left
    const unanswered = new AbortController()
    let response: LightMyRequestResponse | undefined
    // An abort after the response has begun would be logged as its failure.
    const end = (): void => void (response ? response.raw.res.destroy() : unanswered.abort())
    left.throwIfAborted()
    left.addEventListener('abort', end)
    tiles.set(secret, this)
    this.#ended = undefined
    try {
      response = await this.#inject(secret, unanswered.signal)
      const body = response.stream().on('error', () => {})
      if (response.statusCode >= 400) return refusalIn(response.statusCode, await text(body))
      body.resume()
      const reason = await (this.#ended ?? notAWatch())
      left.throwIfAborted()
      // The reader must come back, with another token or to another instance.
      if (hasCode(reason, 'TOKEN_EXPIRED', 'SHUTTING_DOWN')) throw reason
      return failureOf(reason, this.outer.id)
    } finally {
      tiles.delete(secret)
      left.removeEventListener('abort', end)
      end()
    }
  }

  #inject(secret: string, signal: AbortSignal): Promise<LightMyRequestResponse> {
    const { server, headers, socket } = this.outer
    const ofCaller = Object.entries(headers).filter(([name]) => !OF_THE_STREAM.test(name))
    return server.inject({
      url: this.url,
      authority: headers[':authority'] as string | undefined,
      headers: {
        ...Object.fromEntries(ofCaller),
        accept: eventStream.mediaTypes[0],
        [TILE_HEADER]: secret,
      },
      // Without one, the request would seem to come from this machine.
      remoteAddress: socket.remoteAddress ?? '0.0.0.0',
      payloadAsStream: true,
      signal,
    })
  }
}

function notAWatch(): RowstreamError {
  return new RowstreamError('NOT_SUPPORTED', 'The route of this URL cannot be watched.')
}

function failureOf(error: unknown, requestId: string): TileFailure {
  const failure = toFailure(error, requestId)
  const hint = error instanceof RowstreamError ? error.hint : undefined
  return { statusCode: STATUS[failure.code as keyof typeof STATUS], ...failure, hint }
}

/** An application's error handler may answer in any way. */
function refusalIn(statusCode: number, body: string): TileFailure {
  let fields: Partial<TileFailure> = {}
  try {
    fields = { ...(JSON.parse(body) as object) }
  } catch {
    // It is no JSON.
  }
  const { code = 'HTTP_ERROR', hint, requestId } = fields
  const { message = `The server answered with status ${statusCode}.` } = fields
  return { statusCode, code, message, hint, requestId }
}
