// Follows a `$ref` as Fastify does: an `$id` or an anchor is found by the resolver of its
// serializer. Pointers are followed here, because that resolver does not decode them, and the schema
// of a query or an upload may escape one, as Ajv allows. Its `derefSchema` would not do either: it
// throws if a `$ref` and its target each have a `description`.
import { RefResolver } from 'json-schema-ref-resolver'

interface Identified {
  $id?: string
}

/** What a document without an `$id` is called in its index. */
const NAMELESS = 'rowstream:document'

const indexes = new WeakMap<object, RefResolver>()

/** Whether a schema begins a document, which references within it start from. An anchor does not. */
export function hasOwnId({ $id }: Identified): boolean {
  return typeof $id === 'string' && !$id.startsWith('#')
}

/** Makes references to the schema's own parts hold when it stands inside another. */
export function nestable<Node extends Identified>(schema: Node): Node {
  const json = JSON.stringify(schema)
  if (!json.includes('"$ref":"#')) return schema
  const $id = hasOwnId(schema) ? schema.$id : 'rowstream-item'
  const copy = JSON.parse(json, (name, value: unknown) =>
    name === '$ref' && typeof value === 'string' && value.startsWith('#') ? $id + value : value,
  ) as Node
  return { ...copy, $id }
}

/**
 * The schema that a `$ref` in `from` names, and the document that holds it. `top` is the route's
 * whole schema, and `shared` is `app.getSchemas()`.
 */
export function follow<Node extends Identified>(
  reference: string,
  from: Node,
  top: Node,
  shared: Record<string, unknown>,
): [Node, Node] {
  const [id, fragment = ''] = reference.split('#')
  const document = id === '' || id === from.$id ? from : named(id, top, shared)
  const target = document && partOf(document, fragment)
  if (!target) throw new Error(`The $ref "${reference}" in a stream's schema names nothing.`)
  return [target as Node, document as Node]
}

function named(id: string, top: object, shared: Record<string, unknown>): Identified | undefined {
  const within = (schema: unknown): Identified | undefined => {
    const index = indexOf(schema as object)
    return index.hasSchema(id) ? (index.getSchema(id) as Identified) : undefined
  }
  return within(top) ?? shared[id] ?? Object.values(shared).map(within).find(Boolean)
}

function partOf(document: Identified, fragment: string): unknown {
  if (fragment !== '' && !fragment.startsWith('/')) {
    const id = hasOwnId(document) ? (document.$id as string) : NAMELESS
    const index = indexOf(document)
    return index.hasSchema(id) && index.getSchema(id, `#${fragment}`)
  }
  let part: unknown = document
  for (const step of fragment.split('/').slice(1)) {
    const name = decodeURIComponent(step).replaceAll('~1', '/').replaceAll('~0', '~')
    part = (part as Record<string, unknown> | undefined)?.[name]
  }
  return part
}

function indexOf(schema: object): RefResolver {
  let index = indexes.get(schema)
  if (index) return index
  index = new RefResolver()
  try {
    index.addSchema(schema, NAMELESS)
  } catch {
    // It gives one name to two schemas, or holds itself as an object. None of its names is trusted.
    index = new RefResolver()
  }
  indexes.set(schema, index)
  return index
}
