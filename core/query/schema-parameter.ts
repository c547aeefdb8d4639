// `_schema` does what `Accept-Profile` does, where only a URL can be given. It stays among a request's
// parameters, so that links, parts and shared results keep it.

import { onlyValue, type QueryPairs } from './pairs.js'
import { OPERATOR_MODIFIERS } from './tree.js'

export const SCHEMA_PARAMETER = '_schema'

/** A schema's name may have a dot, so only a real operator makes a filter on a column `_schema`. */
const FILTER = new RegExp(`^(not|is|in|${Object.keys(OPERATOR_MODIFIERS).join('|')})[.(]`)

export function namesSchema([name, value]: QueryPairs[number]): boolean {
  return name === SCHEMA_PARAMETER && !FILTER.test(value)
}

export function schemaIn(pairs: QueryPairs): string | undefined {
  return onlyValue(pairs.filter(namesSchema), SCHEMA_PARAMETER)
}

export function withoutSchema(pairs: QueryPairs): QueryPairs {
  return pairs.filter((pair) => !namesSchema(pair))
}
