// Runs a route's hooks where Fastify does not: `preSerialization` for an array that is streamed,
// and `onError` for a stream that fails after it has begun.

import type { FastifyReply, FastifyRequest } from 'fastify'
import { hasCode, RowstreamError } from '../../core/errors.js'
import { type Explain, toHttpError } from './http-error.js'
import { stateOf } from './request-state.js'
import type { Streamable } from './results.js'
import type { Route } from './route.js'

type HookName = 'onError' | 'preSerialization'
type Hook = (
  request: FastifyRequest,
  reply: FastifyReply,
  value: unknown,
  done: (error?: unknown, result?: unknown) => void,
) => PromiseLike<unknown> | undefined

let contextKey: symbol | undefined

/** Nothing public lists the hooks that a route has from its scopes. */
export function hooksOf(request: FastifyRequest, name: HookName): Hook[] {
  contextKey ??= Object.getOwnPropertySymbols(request).find(
    ({ description }) => description === 'fastify.context',
  )
  if (!contextKey) throw new Error(`This version of Fastify does not show its ${name} hooks.`)
  const contexts = request as unknown as Record<symbol, Record<HookName, Hook[] | null>>
  return contexts[contextKey][name] ?? []
}

/** A hook may answer by its callback or by a promise. */
function callHook(hook: Hook, reply: FastifyReply, value: unknown): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const done = (error?: unknown, result?: unknown): void =>
      error ? reject(error) : resolve(result)
    hook(reply.request, reply, value, done)?.then?.(resolve, reject)
  })
}

const SKIPPED =
  'This route has preSerialization hooks, and they do not see the items of a stream. ' +
  'If one hides fields, hide them with a schema or in the handler.'

/**
 * A `preSerialization` hook may redact a payload, so an array goes through it before it is streamed.
 * It cannot be given a stream, which Fastify does not do either.
 */
export async function preSerialized(
  result: Streamable,
  reply: FastifyReply,
  route: Route,
): Promise<Streamable> {
  if (!('items' in result) || !Array.isArray(result.items)) {
    route.warnOnce(reply.log, SKIPPED)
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

/**
 * Fastify runs `onError` hooks only on its way to an error response, and it is too late for one
 * once a stream has begun. So the hooks are run from here, and the error handler is not.
 */
export function tellHooksOfFailure(
  reply: FastifyReply,
  signal: AbortSignal,
  explain: Explain,
): void {
  signal.addEventListener('abort', () => {
    const reason: unknown = signal.reason
    // A client that leaves is no failure.
    if (hasCode(reason, 'CLIENT_LEFT')) return
    stateOf(reply.request).isBroken = true
    runErrorHooks(reply, toHttpError(explain(reason))).catch((error: unknown) =>
      reply.log.error({ err: error }, 'an onError hook failed'),
    )
  })
}

async function runErrorHooks(reply: FastifyReply, error: unknown): Promise<void> {
  for (const hook of hooksOf(reply.request, 'onError')) await callHook(hook, reply, error)
}
