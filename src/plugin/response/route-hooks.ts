// Runs a route's hooks where Fastify does not.

import type { FastifyReply, FastifyRequest } from 'fastify'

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
export function callHook(hook: Hook, reply: FastifyReply, value: unknown): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const done = (error?: unknown, result?: unknown): void =>
      error ? reject(error) : resolve(result)
    hook(reply.request, reply, value, done)?.then?.(resolve, reject)
  })
}
