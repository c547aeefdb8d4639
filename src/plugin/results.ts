import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { holdFailures } from '../formats/serialize/envelope.js'
import { type Envelope, isEnvelope, isItemStream, type Items } from '../formats/serialize/items.js'
import { cancellable, peekNodeStream, peekWebStream } from './peek.js'

/** What a handler can return to have it streamed. */
export type Streamable = { items: Items } | { envelope: Envelope }

/** What a route with the `stream` option returned, if that can be streamed. */
export function declaredResult(result: unknown): Streamable | undefined {
  if (result instanceof Readable && !result.readableObjectMode) return undefined
  if (result instanceof ReadableStream) return { items: cancellable(result.getReader()) }
  if (isItemStream(result) || Array.isArray(result)) return { items: result }
  if (!isEnvelope(result)) return undefined
  holdFailures(result)
  return { envelope: result }
}

/**
 * What any other route returned. Fastify sends streams of bytes and text by itself, so a stream
 * counts as items only once its first chunk shows that. `payload` is what to give Fastify instead.
 */
export async function undeclaredResult(
  result: Items,
  reply: FastifyReply,
): Promise<Streamable | { payload: unknown }> {
  const nodeStream = 'pipe' in result
  if (!nodeStream && !('getReader' in result)) return { items: result }
  const holdsBytes = nodeStream && !(result as Readable).readableObjectMode
  if (holdsBytes || reply.hasHeader('content-type')) return { payload: result }
  return nodeStream
    ? peekNodeStream(result as Readable, reply.signal)
    : peekWebStream(result as unknown as ReadableStream, reply.signal)
}
