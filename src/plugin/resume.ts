import type { FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../../core/errors.js'
import { parseExact } from '../../core/json/parse-exact.js'
import { valueEnd } from '../../core/json/scan.js'
import type { After } from '../../core/rows/row-source.js'
import { hasInnerGuard } from '../formats/csv/formula-guard.js'
import { END, NO_POSITION } from '../formats/sse/reader.js'
import { queryValue } from './query-string.js'
import { stateOf } from './request-state.js'

/** A position, and after `@` the number of rows sent if the stream has a limit. */
const POSITION_ID = /^(\[.*\])(?:@(\d{1,15}))?$/s
/** The id of a watch's result, which is no position. */
const RESULT_ID = /^result-.{22}$/
const MAX_DEPTH = 200

export function lastEventId(request: FastifyRequest): string | undefined {
  const id = request.headers['last-event-id'] as string | undefined
  return id && !RESULT_ID.test(id) ? id : undefined
}

/**
 * The value of `request.after`. `Last-Event-ID` is the later position, so it wins over `_after`.
 */
export function readAfter(request: FastifyRequest): After | undefined {
  // A reconnection after the end is answered with a 204 once the handler has returned.
  if (lastEventId(request) === END) return undefined
  stateOf(request).hasReadAfter = true
  return positionOf(request)
}

function positionOf(request: FastifyRequest): After | undefined {
  const id = lastEventId(request)
  if (id === NO_POSITION) {
    throw new RowstreamError(
      'NOT_RESUMABLE',
      'This stream cannot go on from Last-Event-ID: its rows have no unique key in the output.',
    )
  }
  const text = id ?? queryValue(request, '_after')
  if (text === undefined) return undefined
  return parse(POSITION_ID.exec(text)?.[1] ?? text, id === undefined ? '_after' : 'Last-Event-ID')
}

function parse(text: string, place: string): After {
  try {
    valueEnd(text.trim(), 0, MAX_DEPTH)
    const value = parseExact(text)
    if (/^\s*[[{]/.test(text)) return value as After
  } catch {
    // Reported below, with the text.
  }
  throw new RowstreamError(
    'BAD_AFTER',
    `${place} must be the last row as a JSON object, or its key values as a JSON array, ` +
      `not ${shown(text)}.`,
  )
}

/**
 * If a client repeats its request to go on with it, by a row's id or by a count in `_after`: the
 * number of rows that it has had, as far as that matters.
 */
export function rowsSoFar(request: FastifyRequest): number | undefined {
  const id = lastEventId(request)
  const match = POSITION_ID.exec(id ?? queryValue(request, '_after') ?? '')
  if (match?.[2] !== undefined) return Number(match[2])
  return match && id !== undefined ? 0 : undefined
}

/**
 * A reader of an earlier release takes a guard only off the start of a CSV cell, and so may send back
 * a key that no row has. Today's readers show themselves by asking for the end marker.
 */
export function refuseGuardedPosition(request: FastifyRequest): void {
  const values = Object.values(positionOf(request) ?? {})
  if (!values.some((value) => typeof value === 'string' && hasInnerGuard(value))) return
  throw new RowstreamError(
    'BAD_AFTER',
    "_after seems to hold the apostrophe of CSV's formula guard.",
    {
      hint: 'Update the rowstream command, or use _csv=raw. If the apostrophe is part of the key, ask for the end marker.',
    },
  )
}

export function asksToResume(request: FastifyRequest, idsArePositions: boolean): boolean {
  if (queryValue(request, '_after') !== undefined) return true
  return idsArePositions && lastEventId(request) !== undefined
}

/** Refuses a position that the route has ignored: its rows would start over, and so repeat. */
export function checkResumed(
  request: FastifyRequest,
  resumed: boolean | undefined,
  idsArePositions: boolean,
): void {
  if (asksToResume(request, idsArePositions) && !(resumed ?? stateOf(request).hasReadAfter)) {
    throw new RowstreamError(
      'NOT_RESUMABLE',
      'This route does not resume from _after or Last-Event-ID.',
    )
  }
}
