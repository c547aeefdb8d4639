// A driver may round the items of an array, as `pg` does those of `numeric[]`. So an array in a key
// remembers PostgreSQL's text, for when its row is given as a position.

import { isDeepStrictEqual } from 'node:util'

const origins = new WeakMap<unknown[], { text: string; items: unknown[] }>()

const itemsOf = (array: unknown[]): unknown[] =>
  array.flat(Infinity).map((item) => (item instanceof Date ? item.getTime() : item))

/** Gives `value`, which a parser made of `text`. */
export function rememberArrayText(value: unknown, text: string): unknown {
  if (Array.isArray(value)) origins.set(value, { text, items: itemsOf(value) })
  return value
}

/** The text of an array that was read as a key, unless it has been changed since. */
export function rememberedArrayText(value: unknown): string | undefined {
  if (!Array.isArray(value)) return undefined
  const origin = origins.get(value)
  return origin && isDeepStrictEqual(origin.items, itemsOf(value)) ? origin.text : undefined
}
