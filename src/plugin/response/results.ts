import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import type { Items } from './item-pump.js'

/** An object whose top-level properties hold at least one stream of items. */
export type Envelope = Record<string, unknown>

export type Streamable = { items: Items } | { envelope: Envelope }

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null
const isBytes = (value: unknown): boolean => typeof value === 'string' || ArrayBuffer.isView(value)

/** An async iterable or a sync generator. */
export function isItemStream(value: unknown): value is Items {
  return (
    isObject(value) &&
    (Symbol.asyncIterator in value ||
      (Symbol.iterator in value &&
        typeof (value as Partial<Iterator<unknown>>).next === 'function'))
  )
}

/** What a route with the `stream` option returned, if that can be streamed. */
export function declaredResult(result: unknown): Streamable | undefined {
  if (result instanceof Readable && !result.readableObjectMode) return undefined
  if (result instanceof ReadableStream) return { items: cancellable(result.getReader()) }
  if (isItemStream(result) || Array.isArray(result)) return { items: result }
  const plain =
    isObject(result) &&
    [Object.prototype, null].includes(Object.getPrototypeOf(result) as object | null)
  return plain && Object.values(result).some(isItemStream)
    ? { envelope: result as Envelope }
    : undefined
}

/**
 * What any other route returned. Fastify sends streams of bytes and text by itself, so a stream counts as items only
 * once its first chunk shows that. `payload` is what to give Fastify instead.
 */
export async function undeclaredResult(
  result: Items,
  reply: FastifyReply,
): Promise<Streamable | { payload: unknown }> {
  const nodeStream = 'pipe' in result
  if (!nodeStream && !('getReader' in result)) return { items: result }
  if (reply.hasHeader('content-type') || (nodeStream && !(result as Readable).readableObjectMode))
    return { payload: result }
  return nodeStream
    ? peekNodeStream(result as Readable, reply.signal)
    : peekWebStream(result as unknown as ReadableStream, reply.signal)
}

async function peekNodeStream(
  stream: Readable,
  signal: AbortSignal,
): Promise<Streamable | { payload: unknown }> {
  const first = await new Promise((resolve, reject) => {
    const settle = (error?: unknown): void => {
      stream.off('readable', settle).off('close', settle).off('error', settle)
      signal.removeEventListener('abort', abort)
      if (error) reject(error)
      else resolve(stream.read())
    }
    const abort = (): void => void stream.destroy()
    if (stream.destroyed) return settle(stream.errored)
    stream.on('readable', settle).on('close', settle).on('error', settle)
    signal.addEventListener('abort', abort)
  })
  if (first !== null) stream.unshift(first)
  return isBytes(first) ? { payload: stream } : { items: first === null ? [] : stream }
}

async function peekWebStream(
  stream: ReadableStream,
  signal: AbortSignal,
): Promise<Streamable | { payload: unknown }> {
  const reader = stream.getReader()
  const abort = (): void => void reader.cancel().catch(() => {})
  signal.addEventListener('abort', abort)
  const first = await reader.read().finally(() => signal.removeEventListener('abort', abort))
  const items = cancellable(reader, first)
  // An empty web stream is far more often an empty body than an empty list.
  if (!first.done && !isBytes(first.value)) return { items }
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    const { done, value } = await items.next()
    if (done) controller.close()
    else controller.enqueue(value)
  }
  return { payload: new ReadableStream({ pull, cancel: (reason) => reader.cancel(reason) }) }
}

/** Unlike a web stream's own iterator, this one cancels at once, even while a read is pending. */
function cancellable(
  reader: ReadableStreamDefaultReader,
  first?: ReadableStreamReadResult<unknown>,
): AsyncIterableIterator<unknown> {
  return {
    async next() {
      const result = first ?? reader.read()
      first = undefined
      return result as Promise<IteratorResult<unknown>>
    },
    return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
    [Symbol.asyncIterator]() {
      return this
    },
  }
}
