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
  anyOf?: Schema[]
  oneOf?: Schema[]
  allOf?: Schema[]
  $ref?: string
  $id?: string
}

/** A copy of `schema` in which each `$ref` is the schema that it names and each `allOf` is merged. It may have cycles. */
export function dereference(schema: object, shared: Record<string, unknown>): Schema {
  const copies = new Map<unknown, Schema>()
  const visit = (node: Schema, root: Schema): Schema => {
    if (typeof node !== 'object') return {}
    const known = copies.get(node)
    if (known) return known
    if (node.$ref) return visit(...follow(node.$ref, root, shared))
    const copy: Schema = { ...node, $id: undefined, allOf: undefined }
    copies.set(node, copy)
    const child = (inner: Schema): Schema => visit(inner, node.$id ? node : root)
    const children = (named: Record<string, Schema>): Record<string, Schema> =>
      Object.fromEntries(Object.entries(named).map(([name, inner]) => [name, child(inner)]))
    copy.properties &&= children(copy.properties)
    copy.patternProperties &&= children(copy.patternProperties)
    copy.items &&= Array.isArray(copy.items) ? copy.items.map(child) : child(copy.items)
    copy.anyOf &&= copy.anyOf.map(child)
    copy.oneOf &&= copy.oneOf.map(child)
    if (typeof copy.additionalProperties === 'object') copy.additionalProperties = child(copy.additionalProperties)
    for (const part of node.allOf?.map(child) ?? []) Object.assign(copy, merge(copy, part))
    return copy
  }
  return visit(schema, schema)
}

export function merge(base: Schema, part: Schema): Schema {
  const defined = Object.fromEntries(Object.entries(part).filter(([, value]) => value !== undefined))
  const properties = (base.properties ?? part.properties) && { ...base.properties, ...part.properties }
  return { ...base, ...defined, properties, required: [...(base.required ?? []), ...(part.required ?? [])] }
}

function follow(reference: string, root: Schema, shared: Record<string, unknown>): [Schema, Schema] {
  const [id, pointer = ''] = reference.split('#')
  const document = (id === '' || id === root.$id ? root : shared[id]) as Schema
  const target = pointer.split('/').slice(1).reduce<unknown>(
    (node, step) => (node as Record<string, unknown> | undefined)?.[decodeURIComponent(step).replaceAll('~1', '/').replaceAll('~0', '~')],
    pointer === '' || pointer.startsWith('/') ? document : undefined)
  if (!target) throw new Error(`The $ref "${reference}" in a stream's schema names nothing.`)
  return [target, document]
}

/** The types that `schema` allows; none if it allows any. */
export function typesOf(schema: Schema): string[] {
  const implied = schema.properties ? ['object'] : schema.items ? ['array'] : []
  const types = schema.type === undefined ? implied : [schema.type].flat()
  return schema.nullable && types.length > 0 ? [...types, 'null'] : types
}

/** The only properties that `schema` shows, if it hides others. */
export function listedFields(schema: Schema): string[] | undefined {
  return schema.properties && !schema.additionalProperties && !schema.patternProperties ? Object.keys(schema.properties) : undefined
}

/** Whether leaving out the columns beyond `listedFields` hides all that `schema` hides. */
export function hidesOnlyColumns(schema: Schema): boolean {
  const showsAll = (inner: Schema | boolean | undefined): boolean => typeof inner !== 'object' || (
    !inner.properties && !inner.patternProperties && inner.additionalProperties !== false &&
    [inner.items ?? [], inner.anyOf ?? [], inner.oneOf ?? [], inner.additionalProperties].flat().every(showsAll))
  if (!schema.properties) return showsAll(schema)
  return !schema.patternProperties && !schema.anyOf && !schema.oneOf && [...Object.values(schema.properties), schema.additionalProperties].every(showsAll)
}
