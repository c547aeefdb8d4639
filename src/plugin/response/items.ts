import { once } from 'node:events'

export type Items = AsyncIterable<unknown> | Iterable<unknown>

/** An async iterable or a sync generator. */
export function isItemStream(value: unknown): value is Items {
  if (typeof value !== 'object' || value === null) return false
  if (Symbol.asyncIterator in value) return true
  return Symbol.iterator in value && 'next' in value && typeof value.next === 'function'
}

/** The same items, once the generator has run up to the first of them. */
export async function started(generator: AsyncGenerator, signal: AbortSignal): Promise<Items> {
  signal.throwIfAborted()
  let first: Promise<IteratorResult<unknown>> | undefined = generator.next()
  await Promise.race([first, once(signal, 'abort')])
  signal.throwIfAborted()
  const iterator: AsyncIterator<unknown> = {
    next() {
      const result = first ?? generator.next()
      first = undefined
      return result
    },
    return: (value) => generator.return(value),
  }
  return { [Symbol.asyncIterator]: () => iterator }
}

/** Tells a producer that no more items are wanted. */
export async function discard(
  items: Items,
  iterator?: AsyncIterator<unknown> | Iterator<unknown>,
): Promise<void> {
  // A Node stream's iterator would destroy it only after its pending read.
  if ('destroy' in items && typeof items.destroy === 'function') items.destroy()
  else if (!iterator && items instanceof ReadableStream) await items.cancel()
  await (iterator ?? (items as Partial<AsyncIterator<unknown>>)).return?.()
}
