// Fastify runs `onError` hooks only on its way to an error response, and it is too late for one
// once a stream has begun. So the hooks are run from here, and the error handler is not.

import type { FastifyReply } from 'fastify'
import { RowstreamError } from '../../../core/errors.js'
import { type Explain, toHttpError } from './http-error.js'
import { callHook, hooksOf } from './route-hooks.js'

const broken = new WeakSet<FastifyReply>()

/** Whether the reply's stream has failed, and its hooks have been told. */
export const isBroken = (reply: FastifyReply): boolean => broken.has(reply)

/** For a stream that has begun. A client that leaves is no failure. */
export function tellHooksOfFailure(
  reply: FastifyReply,
  signal: AbortSignal,
  explain: Explain,
): void {
  signal.addEventListener('abort', () => {
    const reason: unknown = signal.reason
    if (reason instanceof RowstreamError && reason.code === 'CLIENT_LEFT') return
    broken.add(reply)
    runHooks(reply, toHttpError(explain(reason))).catch((error: unknown) =>
      reply.log.error({ err: error }, 'an onError hook failed'),
    )
  })
}

async function runHooks(reply: FastifyReply, error: unknown): Promise<void> {
  for (const hook of hooksOf(reply.request, 'onError')) await callHook(hook, reply, error)
}
