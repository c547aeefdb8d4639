// Describes a stream where @fastify/swagger looks: in the route's `schema`. Fastify compiles what
// is there too, so an application's own compiler must never be given these JSON Schemas.

import type { FastifyInstance, RouteOptions } from 'fastify'
import { stringifyExact } from '../../core/json/stringify-exact.js'
import type { Format } from '../formats/format.js'
import { formatNamed, FORMATS } from '../formats/index.js'
import { type Responses, statusKey } from './declared-schemas.js'
import type { Schema } from './json-schema.js'
import { hasOwnCompiler } from './own-compiler.js'
import { querySchemaOf } from './query-schema.js'
import { nestable } from './references.js'
import { isForeign } from './schema-limits.js'
import { isStandard, jsonSchemaOf } from './standard-schema.js'

type Content = Record<string, { schema: object; itemSchema?: object }>

/**
 * OpenAPI 3.2's `content` for a stream of items. Each entry has a `schema` too: @fastify/swagger
 * drops one without.
 */
export function streamContent(item: object, formats = FORMATS): Content {
  const entries = formats.map((format) => [
    format.mediaTypes[0],
    format.describe?.(item) ?? {
      schema: { type: 'string', ...(format.binary && { format: 'binary' }) },
    },
  ])
  return Object.fromEntries(entries) as Content
}

/**
 * The `transform` of Zod's type provider throws for a schema that is not Zod's. This mark, which no
 * other reader sees, makes it a Zod schema that supplies its own JSON Schema.
 */
function readableByZod(schema: object): object {
  const _zod = {
    traits: new Set(['$ZodType']),
    def: { type: 'custom' },
    toJSONSchema: () => JSON.parse(JSON.stringify(schema)) as object,
  }
  return Object.defineProperty({ ...schema }, '_zod', { value: _zod })
}

/** As JSON Schema that can stand inside another. */
function described(schema: object): Schema {
  if (!isStandard(schema)) return isForeign(schema) ? {} : nestable(schema)
  const json = jsonSchemaOf(schema, 'output') ?? {}
  // A reference to its own root would come to mean the root of what surrounds it.
  return JSON.parse(JSON.stringify(json), (_name, part: Schema | null) =>
    typeof part?.$ref === 'string' ? inlined(part.$ref, json) : part,
  ) as Schema
}

/** One level of a named part. A schema that holds itself is cut off there. */
function inlined(reference: string, root: object): object {
  const { definitions = {} } = root as { definitions?: Record<string, object> }
  const target = definitions[reference.replace('#/definitions/', '')] ?? {}
  return JSON.parse(JSON.stringify(target), (_name, part: Schema | null) =>
    typeof part?.$ref === 'string' ? {} : part,
  ) as object
}

function formatsOf({ stream }: RouteOptions): readonly Format[] {
  const names = typeof stream === 'object' ? stream.formats : undefined
  return names?.map((name) => formatNamed(name) as Format) ?? FORMATS
}

function streamResponse(
  item: Schema,
  route: RouteOptions,
): { description: string; content: Content } {
  const content = streamContent(item, formatsOf(route))
  for (const entry of Object.values(content)) entry.schema = readableByZod(entry.schema)
  return { description: 'A stream of items', content }
}

/**
 * Gives a route that has no schema for its success one that lists the stream's formats. `writeItem`
 * applies `item`, for a list that Fastify serializes itself.
 */
export function describeStream(
  app: FastifyInstance,
  route: RouteOptions,
  item: object | undefined,
  writeItem: (item: unknown) => string,
): void {
  const success = streamResponse(item ? described(item) : {}, route)
  const response = { 200: success, ...(route.schema?.response as object | undefined) }
  route.schema = { ...route.schema, response }
  if (!hasOwnCompiler(app, route)) return

  const serialize = (value: unknown): string =>
    item && Array.isArray(value) ? `[${value.map(writeItem).join(',')}]` : stringifyExact(value)
  const ours = Object.values(success.content).map(({ schema }) => schema)
  const theirs = route.serializerCompiler
  route.serializerCompiler = (definition) => {
    if (ours.includes(definition.schema)) return serialize
    const compile = theirs ?? app.serializerCompiler
    return (compile as NonNullable<typeof theirs>)(definition)
  }
}

const text = (description: string): object => ({ type: 'string', description })
const count = (description: string): object => ({ type: 'integer', minimum: 0, description })

function grammarParameters(
  fields: readonly string[],
  formats: readonly Format[],
): Record<string, object> {
  const filter = text('A filter, as in `eq.5` or `in.(1,2)`.')
  return {
    // A field of this name keeps its filter.
    _order: text('`any` sends the rows in no particular order, which cannot be resumed.'),
    ...Object.fromEntries(fields.map((name) => [name, filter])),
    select: text('Columns, as in `id,name:title,total::text`.'),
    order: text('As in `created_at.desc,id`.'),
    limit: count('The most rows to send.'),
    offset: count('Rows to skip.'),
    or: text('Conditions of which one must hold, as in `(id.lt.5,id.gt.90)`.'),
    and: text('Conditions that must all hold.'),
    _format: { ...text('Wins over `Accept`.'), enum: formats.map(({ name }) => name) },
    _after: text('The last row received, as JSON, or its key values as a JSON array.'),
    _download: text('Save the body as a file of this name.'),
    _watch: text('Send the whole result whenever it has changed, looking every so many seconds.'),
    _max_age: text('Accept a result that is up to so many seconds old.'),
    _tz: text('The time zone of the whole request, as in `Europe/Berlin`.'),
    _csv: text('`raw` turns off the guard against formulas. `excel` adds a byte order mark.'),
    _numbers: {
      ...text(
        'In xlsx, Parquet and Arrow: `money` and a `numeric` with no scale as text, or as numbers.',
      ),
      enum: ['exact', 'native'],
    },
  }
}

/**
 * Adds the formats and the query grammar to the description of a route that says `stream.expose`.
 * Call it once Fastify has compiled the route, so that none of this is taken for a rule.
 */
export function describeExposed(route: RouteOptions, item: object | undefined): void {
  const responses = { ...(route.schema?.response as Responses | undefined) }
  const status = statusKey(responses, 200) ?? '200'
  const list = described(responses[status] ?? {})
  const listed = list.type === 'array' ? (list.items as Schema | undefined) : undefined
  const shown = item ? described(item) : listed
  if (listed && shown) {
    const { description = 'A stream of items' } = list as { description?: string }
    responses[status] = { ...streamResponse(shown, route), description } as Responses[string]
  }

  const own = querySchemaOf(route.schema) ?? { properties: {} }
  const properties = grammarParameters(Object.keys(shown?.properties ?? {}), formatsOf(route))
  const querystring = own.properties
    ? { ...own, type: 'object', properties: { ...properties, ...own.properties } }
    : { allOf: [{ type: 'object', properties }, own] }
  route.schema = { ...route.schema, response: responses, querystring: readableByZod(querystring) }
}
