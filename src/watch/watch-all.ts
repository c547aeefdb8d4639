// `GET /watch?NAME=URL&NAME=URL`: several watches in one event stream, each as events of its name.
//
// What must stay true: a URL leads only to a route beside this one, and no message quotes it, since
// it may be a link.

import type { FastifyReply, FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../../core/errors.js'
import { pairsOf, takeWatch, WATCH_PARAMETER } from '../../core/query/pairs.js'
import { type RowSource, type Rows, sourcedRows } from '../../core/rows/row-source.js'
import type { Body } from '../formats/serialize/serialize.js'
import { END, READY, STREAM_ERROR, WATCH_ERROR, WATCH_STATUS } from '../formats/sse/reader.js'
import { eventStream } from '../formats/sse/writer.js'
import { queryPairs } from '../plugin/query-string.js'
import { stateOf } from '../plugin/request-state.js'
import { intervalMsIn } from './interval.js'
import { Tile, tileOf } from './tile.js'
import { Turns } from './turns.js'

const MAX_WATCHES = 50
const NAME = /^[\p{L}\p{N}][\p{L}\p{N}_.-]{0,63}$/u
const OF_EVENT_SOURCE = ['message', 'open', 'error']
const RESERVED_NAMES = [...OF_EVENT_SOURCE, END, READY, STREAM_ERROR, WATCH_ERROR, WATCH_STATUS]
/** A URL's parser takes a backslash for a slash, and drops tabs and line breaks. */
const OWN_PATH = /^\/(?![/\\])[^#\p{Cc}]*$/u
const LAST_CHUNK = { bytes: Buffer.alloc(0), rows: 0, last: true }

type NamedUrl = readonly [name: string, url: string]

export function tileEvents(request: FastifyRequest, reply: FastifyReply): Rows {
  if (tileOf(request)) throw mistake('A stream of watches cannot be watched.')
  const urls = urlsIn(request)
  stateOf(request).extension = eventStream
  // No cache can know what the URLs' own responses would have allowed.
  reply.header('cache-control', 'private, no-store')
  const source: RowSource = async ({ signal, maxRows }) => {
    const body = maxRows === 0 ? undefined : bodyOf(request, urls, signal)
    const chunks = {
      next: async () => (await body?.next())?.value ?? LAST_CHUNK,
      close: async () => void (await body?.return()),
    }
    return { columns: [], chunks }
  }
  source.endless = { isPoll: false }
  source.ignored = [WATCH_PARAMETER]
  return sourcedRows(source)
}

/** It ends when all watches have failed for good. */
async function* bodyOf(request: FastifyRequest, urls: NamedUrl[], signal: AbortSignal): Body {
  signal.throwIfAborted()
  const turns = new Turns()
  const tiles = urls.map(([name, url]) => new Tile(name, url, request, turns))
  const end = (error?: unknown): void => {
    for (const tile of tiles) tile.leave()
    turns.close(error)
  }
  signal.addEventListener('abort', () => end(signal.reason))
  Promise.all(tiles.map((tile) => tile.run())).then(() => end(), end)
  try {
    yield* turns.body()
  } finally {
    end()
  }
}

function urlsIn(request: FastifyRequest): NamedUrl[] {
  const { ofWatch, others } = takeWatch(queryPairs(request))
  if (ofWatch.some(([name]) => name !== WATCH_PARAMETER)) {
    throw mistake('A stream of watches cannot be polled.')
  }
  if (others.length === 0 || others.length > MAX_WATCHES) {
    throw mistake(`A stream carries from 1 to ${MAX_WATCHES} watches, not ${others.length}.`)
  }
  const seconds = intervalMsIn(ofWatch) / 1000
  // Under a prefix, as in `/api/watch`, the URLs are within it too.
  const prefix = request.originalUrl.replace(/\/[^/?]*\/?(\?.*)?$/s, '')
  return others.map(([name, url], index) => {
    checkName(name)
    if (others.findIndex(([other]) => other === name) < index) {
      throw mistake(`The name ${shown(name)} is given more than once.`)
    }
    return [name, prefix + watchOf(name, url, seconds)]
  })
}

function checkName(name: string): void {
  if (RESERVED_NAMES.includes(name)) {
    throw mistake(`A watch cannot be named ${shown(name)}, which is the name of another event.`)
  }
  if (NAME.test(name)) return
  throw mistake(
    'The name of a watch is a letter or a digit, and then up to 63 of those or of "_", "." and ' +
      `"-", not ${shown(name)}.`,
  )
}

/** The URL with an interval, and without dot segments. */
function watchOf(name: string, url: string, seconds: number): string {
  const resolved = OWN_PATH.test(url) ? new URL(url, 'http://localhost') : undefined
  if (!resolved || !OWN_PATH.test(resolved.pathname)) {
    throw mistake(`The URL of ${shown(name)} must be a path and its query, with no host and no #.`)
  }
  const { pathname, search } = resolved
  const interval = `${search ? '&' : '?'}${WATCH_PARAMETER}=${seconds}`
  const query = takeWatch(pairsOf(search)).ofWatch.length > 0 ? search : search + interval
  if (takeWatch(pairsOf(query)).ofWatch.some(([parameter]) => parameter !== WATCH_PARAMETER)) {
    throw mistake(`The URL of ${shown(name)} cannot have _poll.`)
  }
  return pathname + query
}

function mistake(message: string): RowstreamError {
  return new RowstreamError('BAD_QUERY', message, {
    hint: 'Write /watch?NAME=URL&NAME=URL, with each URL escaped as by URLSearchParams.',
  })
}
