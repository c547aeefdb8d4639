// Tells a stream of items from one of bytes by its first chunk, which is not lost.

import type { Readable } from 'node:stream'
import type { Items } from '../formats/serialize/items.js'

type Peeked = { items: Items } | { payload: unknown }

const isBytes = (value: unknown): boolean => typeof value === 'string' || ArrayBuffer.isView(value)

export async function peekNodeStream(stream: Readable, signal: AbortSignal): Promise<Peeked> {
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
  if (isBytes(first)) return { payload: stream }
  return { items: first === null ? [] : stream }
}

export async function peekWebStream(stream: ReadableStream, signal: AbortSignal): Promise<Peeked> {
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
export function cancellable(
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
