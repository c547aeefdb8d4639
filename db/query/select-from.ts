import type { Link } from '../connection/link.js'
import { castInUtc, isRelative, spelledForAnyZone } from '../sql/time-zone.js'
import { castTarget } from '../sql/casts.js'
import { parseQuery, type QueryPairs } from './parse-query.js'
import type { Relation } from './relation.js'

/** What a query string selects from a relation, with its casts checked and its times made independent of the database's zone. */
export async function selectFrom(
  link: Link,
  relation: Relation,
  pairs: QueryPairs,
  signal?: AbortSignal,
): Promise<ReturnType<typeof parseQuery>> {
  const selection = parseQuery(pairs, relation)
  for (const column of selection.columns) {
    if (!column.cast) continue
    const { value, from, name } = column.cast
    column.sql = castInUtc(value, from, name, await castTarget(link, name, signal))
  }
  const { values, given } = selection.parameters
  const texts = await spelledForAnyZone(link, given, signal)
  given.forEach(({ index }, nth) => void (values[index] = texts[nth]))
  selection.fleeting = given.some(isRelative)
  return selection
}
