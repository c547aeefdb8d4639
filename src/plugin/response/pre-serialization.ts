// A `preSerialization` hook may redact a payload, so an array goes through it before it is streamed.
// It cannot be given a stream, which Fastify does not do either.

import type { FastifyReply } from 'fastify'
import { RowstreamError } from '../../../core/errors.js'
import type { Streamable } from './results.js'
import { callHook, hooksOf } from './route-hooks.js'

const SKIPPED =
  'This route has preSerialization hooks, and they do not see the items of a stream. ' +
  'If one hides fields, hide them with a schema or in the handler.'

/** By their handlers, the routes whose hooks the log has been told of. */
const reported = new WeakSet<object>()

export async function preSerialized(result: Streamable, reply: FastifyReply): Promise<Streamable> {
  if (!('items' in result) || !Array.isArray(result.items)) {
    const { handler } = reply.request.routeOptions
    if (!reported.has(handler)) reply.log.warn(SKIPPED)
    reported.add(handler)
    return result
  }
  let payload: unknown = result.items
  for (const hook of hooksOf(reply.request, 'preSerialization')) {
    const changed = await callHook(hook, reply, payload)
    if (changed !== undefined) payload = changed
  }
  return { items: listIn(payload) }
}

/** A hook may wrap every payload, as in `{ data: payload }`, and a stream stays a plain list. */
function listIn(payload: unknown): unknown[] {
  if (Array.isArray(payload)) return payload
  const lists = Object.values(payload ?? {}).filter((value) => Array.isArray(value))
  if (lists.length === 1) return lists[0]
  throw new RowstreamError('BAD_ITEM', 'A preSerialization hook left no single list to stream.')
}
