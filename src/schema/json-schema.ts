import { follow, hasOwnId } from './references.js'
import { assertUsable } from './schema-limits.js'

/** The keywords of JSON Schema that decide how a value is written. */
export interface Schema {
  type?: string | string[]
  nullable?: boolean
  format?: string
  default?: unknown
  const?: unknown
  enum?: unknown[]
  properties?: Record<string, Schema>
  required?: string[]
  additionalProperties?: boolean | Schema
  patternProperties?: Record<string, Schema>
  items?: Schema | Schema[]
  additionalItems?: boolean | Schema
  unevaluatedProperties?: boolean | Schema
  anyOf?: Schema[]
  oneOf?: Schema[]
  allOf?: Schema[]
  $ref?: string
  $id?: string
}

/**
 * A copy of `schema` in which each `$ref` is the schema that it names and each `allOf` is merged.
 * It may have cycles. Throws if the schema cannot be honoured.
 */
export function dereference(schema: object, shared: Record<string, unknown>): Schema {
  const copies = new Map<unknown, Schema>()
  const top = (isFluent(schema) ? schema.valueOf() : schema) as Schema
  const visit = (node: Schema, root: Schema): Schema => {
    if (isFluent(node)) return visit(node.valueOf() as Schema, root)
    assertUsable(node)
    if (typeof node !== 'object') return {}
    const known = copies.get(node)
    if (known) return known
    if (node.$ref) return visit(...follow<Schema>(node.$ref, root, top, shared))
    const copy: Schema = { ...node, $id: undefined, allOf: undefined }
    copies.set(node, copy)
    const child = (inner: Schema): Schema => visit(inner, hasOwnId(node) ? node : root)
    const children = (named: Record<string, Schema>): Record<string, Schema> =>
      Object.fromEntries(Object.entries(named).map(([name, inner]) => [name, child(inner)]))
    copy.properties &&= children(copy.properties)
    copy.patternProperties &&= children(copy.patternProperties)
    copy.items &&= Array.isArray(copy.items) ? copy.items.map(child) : child(copy.items)
    copy.anyOf &&= copy.anyOf.map(child)
    copy.oneOf &&= copy.oneOf.map(child)
    if (typeof copy.additionalProperties === 'object') {
      copy.additionalProperties = child(copy.additionalProperties)
    }
    if (typeof copy.additionalItems === 'object') copy.additionalItems = child(copy.additionalItems)
    if (copy.unevaluatedProperties === false) copy.additionalProperties ??= false
    for (const part of node.allOf?.map(child) ?? []) Object.assign(copy, merge(copy, part))
    return copy
  }
  return visit(top, top)
}

/**
 * In a response schema, an object that lists no properties shows none, as in Fastify. This changes
 * a dereferenced schema in place.
 */
export function closeBareObjects(schema: Schema, seen = new Set<Schema>()): void {
  if (seen.has(schema)) return
  seen.add(schema)
  const { properties = {}, patternProperties = {}, additionalProperties } = schema
  const isBare = !schema.patternProperties && additionalProperties === undefined
  if (isBare && typesOf(schema).includes('object')) schema.properties = properties
  const { items, additionalItems, anyOf, oneOf } = schema
  const named = [properties, patternProperties].flatMap((group) => Object.values(group))
  for (const inner of [named, additionalProperties, items, additionalItems, anyOf, oneOf].flat()) {
    if (typeof inner === 'object') closeBareObjects(inner, seen)
  }
}

export function isFluent(schema: unknown): boolean {
  return (
    typeof schema === 'object' &&
    schema !== null &&
    ('isFluentSchema' in schema || Symbol.for('fluent-schema-object') in schema)
  )
}

const isSingle = (items: Schema['items']): items is Schema =>
  items !== undefined && !Array.isArray(items)

/** Where both describe the same property or the same items, neither description is lost. */
export function merge(base: Schema, part: Schema): Schema {
  if (base === part) return base
  const defined = Object.fromEntries(
    Object.entries(part).filter(([, value]) => value !== undefined),
  )
  const properties = (base.properties ?? part.properties) && {
    ...base.properties,
    ...part.properties,
  }
  for (const [name, inner] of Object.entries(base.properties ?? {})) {
    if (properties) properties[name] = merge(inner, properties[name])
  }
  const items =
    isSingle(base.items) && isSingle(part.items)
      ? merge(base.items, part.items)
      : (part.items ?? base.items)
  return {
    ...base,
    ...defined,
    properties,
    items,
    required: [...(base.required ?? []), ...(part.required ?? [])],
  }
}

/** The types that `schema` allows; none if it allows any. */
export function typesOf(schema: Schema): string[] {
  const types = schema.type === undefined ? impliedTypes(schema) : [schema.type].flat()
  return schema.nullable && types.length > 0 ? [...types, 'null'] : types
}

function impliedTypes(schema: Schema): string[] {
  if (schema.properties ?? schema.patternProperties) return ['object']
  return schema.items ? ['array'] : []
}

/** The only properties that `schema` shows, if it hides others. */
export function listedFields(schema: Schema): string[] | undefined {
  return schema.properties && !schema.additionalProperties && !schema.patternProperties
    ? Object.keys(schema.properties)
    : undefined
}

/** Whether leaving out the columns beyond `listedFields` hides all that `schema` hides. */
export function hidesOnlyColumns(schema: Schema): boolean {
  if (!schema.properties) return showsAll(schema)
  return (
    !schema.patternProperties &&
    !schema.anyOf &&
    !schema.oneOf &&
    [...Object.values(schema.properties), schema.additionalProperties].every(showsAll)
  )
}

function showsAll(schema: Schema | boolean | undefined): boolean {
  if (typeof schema !== 'object') return true
  const { items = [], anyOf = [], oneOf = [], additionalProperties } = schema
  if (schema.properties || schema.patternProperties || additionalProperties === false) return false
  if (Array.isArray(schema.items)) return false
  return [items, anyOf, oneOf, additionalProperties].flat().every(showsAll)
}
