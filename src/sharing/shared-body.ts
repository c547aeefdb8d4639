// Answers one request from a kept result, a shared query or its own, and sets `Age` and `ETag`.

import type { FastifyReply } from 'fastify'
import { hasCode } from '../../core/errors.js'
import { MAX_AGE_PARAMETER } from '../../core/query/pairs.js'
import { resultStore, storeBytes } from '../../core/rows/result-store.js'
import type { Chunk, RowSource } from '../../core/rows/row-source.js'
import { namesEndMarker } from '../formats/end-marker.js'
import type { Body } from '../formats/serialize/serialize.js'
import type { SourcedReply } from '../plugin/features.js'
import { varyBy } from '../plugin/headers.js'
import { stateOf } from '../plugin/request-state.js'
import type { StreamControl } from '../plugin/stream-control.js'
import { gather, type Read, type Unfinished, type Whole } from './gather.js'
import { KeptResults } from './kept-results.js'
import { SharedRuns } from './shared-runs.js'

/** How long the first rows wait for the last: for an `ETag` alone, and to spare others a query. */
const WAIT_ALONE_MS = 50
const WAIT_TOGETHER_MS = 10_000

/** Requests that differ only in this may share. */
const MAX_AGE = /^_max_age=[\d.]+$/

interface Shared {
  runs: SharedRuns<Whole | Unfinished>
  results: KeptResults
}

const byRoute = new WeakMap<object, Shared>()

/** `maxAge` is in seconds. */
export async function sharedBody(asked: SourcedReply, maxAge: number | undefined): Promise<Body> {
  const { reply, route, options } = asked
  const control = stateOf(reply.request).control as StreamControl
  const read: Read = (own) => asked.serialize({ ...options, ...own })
  // Its `_max_age` has been checked as that of a GET is, but it has no body to share.
  if (reply.request.method === 'HEAD') return read({ signal: control.signal })
  const limits = route.streams.options
  const slackMs = 1000 * (maxAge ?? 0)
  let hasRun = false
  const run = (stop: AbortSignal, isAlone: boolean): Promise<Whole | Unfinished> => {
    hasRun = true
    return gather(read, stop, {
      maxBytes: limits.maxWatchBytes,
      waitMs: isAlone ? WAIT_ALONE_MS : WAIT_TOGETHER_MS,
      insists: slackMs > 0,
    })
  }

  const key = await keyOf(asked)
  if (key === undefined) return answer(asked, await run(control.signal, true), maxAge)
  const shared = byRoute.get(route) ?? { runs: new SharedRuns(), results: new KeptResults() }
  byRoute.set(route, shared)
  const { runs, results } = shared

  const checking = results.find(key, slackMs)?.check(read)
  if (checking) await checking
  const kept = results.find(key, slackMs)
  if (kept) {
    kept.keepFor(slackMs)
    resultStore.lend(kept)
    void control.closed.then(() => resultStore.giveBack(kept))
    await standInForSource(asked)
    return answer(asked, kept.whole, maxAge)
  }

  const { signal } = control
  const turn = await runs.take(key, { signal, slackMs, run }).catch((error: unknown) => {
    // That may have been the limit of another caller.
    if (hasRun || !hasCode(error, 'TOO_MANY_CURSORS')) throw error
  })
  if (!turn) return read({ signal })
  const { outcome, isOwn } = turn
  if ('chunk' in outcome) results.offer(key, outcome, slackMs, storeBytes(limits))
  else if (!isOwn) return read({ signal })
  if (!isOwn) await standInForSource(asked)
  return answer(asked, outcome, maxAge)
}

/** Equal for requests to one route that get the same body. Nothing if that cannot be known. */
async function keyOf(asked: SourcedReply): Promise<string | undefined> {
  const { reply, source, choice, variant, isAppParameter } = asked
  // A query in a transaction has no terms. Any other failure comes again when the query runs.
  const terms = await source.watchTerms?.().catch(() => undefined)
  if (terms?.audience === undefined) return undefined
  const { headers, url } = reply.request
  const target = isAppParameter(MAX_AGE_PARAMETER) ? url : withoutMaxAge(url)
  const { prefer, range, 'range-unit': unit, 'last-event-id': position } = headers
  const { contentType, omitNulls } = choice
  const facts = [target, prefer, range, unit, position, contentType, omitNulls, variant]
  return terms.audience + JSON.stringify(facts)
}

function withoutMaxAge(url: string): string {
  const start = url.indexOf('?')
  if (start < 0 || !url.includes(MAX_AGE_PARAMETER)) return url
  const parameters = url.slice(start + 1).split('&')
  const query = parameters.filter((parameter) => !MAX_AGE.test(parameter)).join('&')
  return url.slice(0, start) + (query && `?${query}`)
}

/** Whether it is from `expose()`, and so from an application's handler. */
function isExposed(source: RowSource): source is RowSource & Required<Pick<RowSource, 'ignored'>> {
  return source.ignored !== undefined
}

/** `expose()` reads the request's query by itself, and thereby sets headers. */
async function standInForSource({ source, options }: SourcedReply): Promise<void> {
  if (isExposed(source)) await options.caller.wanted(source.ignored)
}

function answer(
  { reply, source, options }: SourcedReply,
  outcome: Whole | Unfinished,
  maxAge: number | undefined,
): Body {
  options.onOpen?.(outcome.facts)
  if ('body' in outcome) return outcome.body
  if (maxAge !== undefined) tellAge(reply, source, outcome, maxAge)
  // A handler may have its own idea of what tells one version from another.
  if (reply.statusCode === 200 && !reply.hasHeader('etag')) tag(reply, outcome)
  return only(outcome.chunk)
}

async function* only(chunk: Chunk): Body {
  yield chunk
}

function tellAge(
  reply: FastifyReply,
  source: RowSource,
  { startedAt }: Whole,
  maxAge: number,
): void {
  reply.header('age', Math.floor((performance.now() - startedAt) / 1000))
  // A server with credentials has forbidden storing, so that it sees every request.
  if (reply.hasHeader('cache-control')) return
  // A handler may choose the rows by any header, such as a tenant's, and `Vary` cannot name them all.
  if (isExposed(source)) return void reply.header('cache-control', 'private, no-cache')
  reply.header('cache-control', `private, max-age=${Math.floor(maxAge)}`)
  varyBy(reply, 'Authorization, Cookie')
}

/** The tag is weak, because it is the same for every `Content-Encoding`. */
function tag(reply: FastifyReply, { digest }: Whole): void {
  const { request } = reply
  const { accept, 'if-none-match': known } = request.headers
  const opaque = namesEndMarker(accept) ? `"${digest}-marked"` : `"${digest}"`
  reply.header('etag', `W/${opaque}`)
  const isKnown = known !== undefined && (known.trim() === '*' || known.includes(opaque))
  stateOf(request).isUnchanged = isKnown && request.method === 'GET'
}
