import { isPlain } from '../../../core/json/is-plain.js'

export type Items = AsyncIterable<unknown> | Iterable<unknown>

/** A plain object that holds at least one stream of items, itself or in an object within it. */
export type Envelope = Record<string, unknown>

/** Every object that a route sends is searched for streams, so the search must end early. */
const MAX_ENVELOPE_DEPTH = 4

/** An async iterable or a sync generator. */
export function isItemStream(value: unknown): value is Items {
  if (typeof value !== 'object' || value === null) return false
  if (Symbol.asyncIterator in value) return true
  return Symbol.iterator in value && 'next' in value && typeof value.next === 'function'
}

/** Whether `test` holds for a property of a plain object, or of one within it. */
export function someProperty(
  value: unknown,
  test: (object: Envelope, name: string) => boolean,
  depth = MAX_ENVELOPE_DEPTH,
): boolean {
  if (depth === 0 || !isPlain(value)) return false
  for (const name in value) {
    if (test(value, name) || someProperty(value[name], test, depth - 1)) return true
  }
  return false
}

const holdsItems = (object: Envelope, name: string): boolean => isItemStream(object[name])

export const isEnvelope = (value: unknown): value is Envelope => someProperty(value, holdsItems)

/** An envelope's streams, each with the names that lead to it. */
export function listsOf(
  envelope: Envelope,
  above: readonly string[] = [],
): { path: string[]; items: Items }[] {
  if (above.length === MAX_ENVELOPE_DEPTH) return []
  return Object.entries(envelope).flatMap(([name, value]) => {
    const path = [...above, name]
    if (isItemStream(value)) return [{ path, items: value }]
    return isPlain(value) ? listsOf(value, path) : []
  })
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
