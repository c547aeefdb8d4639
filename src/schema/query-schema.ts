// A route's querystring schema is about the route's own parameters. Those of the stream are read
// from the URL, so they are kept from a schema that would refuse them.

import type {
  FastifyInstance,
  FastifySchema,
  preValidationHookHandler,
  RouteOptions,
} from 'fastify'
import { STREAM_PARAMETERS, UPLOAD_PARAMETERS } from '../../core/query/pairs.js'
import { isFluent, type Schema } from './json-schema.js'
import { follow } from './references.js'
import { isForeign } from './schema-limits.js'
import { isStandard, jsonSchemaOf } from './standard-schema.js'

type Shared = Record<string, unknown>

/** The route's querystring schema as JSON Schema, as far as it can be told. */
export function querySchemaOf(schema: FastifySchema | undefined): Schema | undefined {
  const query = schema?.querystring ?? (schema as { query?: unknown } | undefined)?.query
  if (isFluent(query)) return (query as object).valueOf()
  const converted = isStandard(query) ? jsonSchemaOf(query, 'input') : undefined
  if (converted) return converted
  if (!isForeign(query)) return typeof query === 'object' ? (query as Schema) : undefined
  // Zod Mini and Zod 3 give no JSON Schema.
  const { shape } = query as { shape?: object }
  const names = shape && Object.keys(shape).map((name) => [name, {}])
  return names && { properties: Object.fromEntries(names), additionalProperties: false }
}

/** The schema, and all that it is combined of. */
function partsOf(root: Schema | undefined, shared: Shared): Schema[] {
  const parts = new Map(root && [[root, root]])
  for (const [part, document] of parts) {
    if (part.$ref) parts.set(...follow<Schema>(part.$ref, document, root as Schema, shared))
    for (const inner of [part.allOf, part.anyOf, part.oneOf].flatMap((list) => list ?? [])) {
      parts.set(inner, document)
    }
  }
  return [...parts.keys()]
}

const namesIn = (parts: readonly Schema[]): string[] =>
  parts.flatMap(({ properties = {} }) => Object.keys(properties))

/** The parameters that a route's querystring schema declares. `shared` is `app.getSchemas()`. */
export function ownParameters(schema: FastifySchema | undefined, shared: Shared): string[] {
  return namesIn(partsOf(querySchemaOf(schema), shared))
}

function limitsOthers({
  additionalProperties = true,
  unevaluatedProperties = true,
}: Schema): boolean {
  const allowsAny = (others: Schema | boolean): boolean =>
    others === true || (others !== false && Object.keys(others).length === 0)
  return !allowsAny(additionalProperties) || !allowsAny(unevaluatedProperties)
}

/**
 * Takes the stream's parameters out of `request.query` before a strict schema sees them. A route
 * without the `stream` option may return a stream too, so this is for every route.
 */
export function admitStreamParameters(app: FastifyInstance, route: RouteOptions): void {
  const options = typeof route.stream === 'object' ? route.stream : {}
  const ofStream = options.body ? [...STREAM_PARAMETERS, ...UPLOAD_PARAMETERS] : STREAM_PARAMETERS
  const { schema } = route
  if (!querySchemaOf(schema)) return

  // Shared schemas may be added after the route.
  let isKept: ((name: string) => boolean) | undefined
  const decide = (): ((name: string) => boolean) => {
    const shared = app.getSchemas()
    let parts: Schema[]
    try {
      parts = partsOf(querySchemaOf(schema), shared)
    } catch {
      // A `$ref` that only the validator can follow.
      return (name) => !ofStream.includes(name)
    }
    if (!parts.some(limitsOthers)) return () => true
    const own = namesIn(parts)
    return (name) => own.includes(name) || !(options.expose || ofStream.includes(name))
  }

  const hook: preValidationHookHandler = (request, _reply, done) => {
    isKept ??= decide()
    const query = request.query as Record<string, unknown>
    for (const name in query) {
      if (!isKept(name)) delete query[name]
    }
    done()
  }
  route.preValidation = [route.preValidation ?? [], hook].flat() as never
}
