export type Items = AsyncIterable<unknown> | Iterable<unknown>

/** An object whose top-level properties hold at least one stream of items. */
export type Envelope = Record<string, unknown>

/** An async iterable or a sync generator. */
export function isItemStream(value: unknown): value is Items {
  if (typeof value !== 'object' || value === null) return false
  if (Symbol.asyncIterator in value) return true
  return Symbol.iterator in value && 'next' in value && typeof value.next === 'function'
}

export function isEnvelope(value: unknown): value is Envelope {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  const isPlain = prototype === Object.prototype || prototype === null
  return isPlain && Object.values(value).some(isItemStream)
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
