// The shape of a request is its query without the values of its plain filters. Requests of one shape
// compile to the same SQL, so all but the first need only bind their values.

import type { QueryPairs } from './pairs.js'

/** What stands before a value that becomes one parameter of the SQL, whatever it is. */
const BEFORE_VALUE = /^(?:not\.)?(?:n?eq|[gl]te?|i?like)\./

export interface Shape {
  id: string
  /** By *slot*, which is the index of a query's parameter: the value that `id` leaves out. */
  values: readonly (string | undefined)[]
}

/** The parameters with the names in `wholly` are values from their start. */
export function shapeOf(pairs: QueryPairs, wholly: readonly string[]): Shape {
  let id = ''
  const values = pairs.map(([name, text]) => {
    const before = wholly.includes(name) ? '' : BEFORE_VALUE.exec(text)?.[0]
    const kept = before ?? text
    // With the lengths, no name or text can pass for several.
    id += `${name.length}:${name}${kept.length}:${kept}`
    return before === undefined ? undefined : text.slice(before.length)
  })
  return { id, values }
}

/** The same parameters, each with its slot. */
export function withSlots(pairs: QueryPairs): QueryPairs {
  return pairs.map(([name, value], slot) => [name, value, slot])
}
