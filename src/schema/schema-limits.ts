/**
 * What the plugin cannot write by. A schema that would hide a field in one of these ways is
 * refused, never ignored.
 */
import { RowstreamError } from '../../core/errors.js'

export class UnusableSchema extends RowstreamError {
  constructor(reason: string) {
    super('BAD_ITEM', `The route's schema cannot be applied to a stream: ${reason}.`)
  }
}

/**
 * Keywords that the writers do not follow. They are harmless as long as they only bound a value.
 */
const UNFOLLOWED = [
  'then',
  'else',
  'not',
  'dependencies',
  'dependentSchemas',
  'prefixItems',
  'unevaluatedItems',
  'unevaluatedProperties',
]
const SHAPING = [
  'properties',
  'patternProperties',
  'additionalProperties',
  'unevaluatedProperties',
  '$ref',
]
const SAYS_WHAT_IT_IS = [
  'type',
  'properties',
  'items',
  'anyOf',
  'oneOf',
  'allOf',
  '$ref',
  'enum',
  'const',
]
const ANNOTATION =
  /^(x-.*|default|example|headers|not|if|then|else|contains|additionalProperties|contentSchema)$/

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null

/** Whether this is the schema of a library such as Zod, Joi or ArkType. */
export function isForeign(schema: unknown): boolean {
  if (typeof schema === 'function') return true
  if (!isObject(schema)) return false
  if ('_zod' in schema) return true
  return [schema.parse, schema.validate].some((method) => typeof method === 'function')
}

function mentions(node: unknown, keywords: readonly string[]): boolean {
  return (
    isObject(node) &&
    Object.entries(node).some(
      ([name, inner]) => keywords.includes(name) || mentions(inner, keywords),
    )
  )
}

/** Whether it lists fields with no `properties` around them, as Fastify 4 allowed. */
function isShorthand(node: Record<string, unknown>): boolean {
  if (isObject(node.type) && !Array.isArray(node.type)) return true
  if (SAYS_WHAT_IT_IS.some((keyword) => keyword in node)) return false
  return Object.entries(node).some(
    ([name, inner]) =>
      !ANNOTATION.test(name) &&
      isObject(inner) &&
      (typeof inner.type === 'string' || '$ref' in inner),
  )
}

function forbidsField(not: unknown): boolean {
  return isObject(not) && (Object.keys(not).length === 0 || mentions(not, ['required']))
}

/** Judges one node of a schema, without those below it. */
export function assertUsable(schema: unknown): void {
  if (isForeign(schema)) {
    throw new UnusableSchema(
      'it is not JSON Schema, and no serializer compiler of the route reads it',
    )
  }
  if (schema === false) {
    throw new UnusableSchema('a part of it is `false`; leave the field out instead')
  }
  if (!isObject(schema)) return
  if (isForeign(schema.properties)) throw new UnusableSchema('its `properties` are not JSON Schema')
  if (isShorthand(schema)) {
    throw new UnusableSchema('it lists fields without `type: "object"` and `properties`')
  }
  const shaping = UNFOLLOWED.find((keyword) => mentions(schema[keyword], SHAPING))
  if (shaping) throw new UnusableSchema(`it chooses fields by \`${shaping}\``)
  if (forbidsField(schema.not)) {
    throw new UnusableSchema('it forbids a field by `not`; leave the field out instead')
  }
  if (schema.anyOf && schema.oneOf) {
    throw new UnusableSchema('it has both `anyOf` and `oneOf` in one place')
  }
  const showsUnlisted =
    !schema.properties || schema.additionalProperties || schema.patternProperties
  if (
    showsUnlisted &&
    schema.propertyNames &&
    mentions(schema.propertyNames, ['enum', 'const', 'pattern', 'not'])
  ) {
    throw new UnusableSchema('it chooses fields by `propertyNames`')
  }
}
