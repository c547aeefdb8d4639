/**
 * Finds, in the dereferenced schema of a whole response, the part for a list's items or for an
 * envelope's property.
 */
import { merge, type Schema, typesOf } from './json-schema.js'
import { UnusableSchema } from './schema-limits.js'

/** The alternatives of `schema` that allow a value of `type`. */
export function alternatives(schema: Schema, type: 'array' | 'object'): Schema[] {
  const types = typesOf(schema)
  if (types.length > 0 && !types.includes(type)) return []
  const branches = schema.anyOf ?? schema.oneOf
  const base = { ...schema, anyOf: undefined, oneOf: undefined }
  return branches ? branches.flatMap((branch) => alternatives(merge(base, branch), type)) : [schema]
}

/** Which of several alternatives holds is known only when the stream is over. */
function onlyAlternative(schema: Schema, type: 'array' | 'object'): Schema {
  const found = alternatives(schema, type)
  if (found.length === 0) {
    throw new UnusableSchema(`the handler returned an ${type}, which it does not allow`)
  }
  if (found.length > 1) {
    throw new UnusableSchema(
      `it allows several kinds of ${type}; put the alternatives inside \`items\``,
    )
  }
  return found[0]
}

/** Nothing if any item is allowed. */
export function itemsOf(list: Schema): Schema | undefined {
  const { items } = onlyAlternative(list, 'array')
  if (Array.isArray(items)) throw new UnusableSchema('it describes a tuple, not a list')
  return items
}

/** Nothing if the property is hidden. */
export function propertyOf(envelope: Schema, name: string): Schema | undefined {
  const { properties, patternProperties, additionalProperties } = onlyAlternative(
    envelope,
    'object',
  )
  if (properties && Object.hasOwn(properties, name)) return properties[name]
  const matched = Object.entries(patternProperties ?? {}).find(([pattern]) =>
    new RegExp(pattern).test(name),
  )
  if (matched) return matched[1]
  if (typeof additionalProperties === 'object') return additionalProperties
  const showsOthers = additionalProperties ?? (!properties && !patternProperties)
  return showsOthers ? {} : undefined
}
