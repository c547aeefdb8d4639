/**
 * Decides how a route's items are written. What must stay true: every schema that the route has for
 * a response is applied to it, or the response is refused. `#forList` is where a schema's kind is
 * told, and where a new kind belongs.
 */
import type { FastifyInstance, FastifyReply, RouteOptions } from 'fastify'
import type { Format } from '../formats/format.js'
import { type ItemSchema, NO_SCHEMA } from '../formats/serialize/item-schema.js'
import type { ReplySchemas } from '../plugin/features.js'
import { compiledListSerializer, compiledSerializer } from './compiled-serializer.js'
import { schemaOf } from './fitted-rows.js'
import {
  inSeries,
  type ItemSerializer,
  itemSerializer,
  SCHEMALESS,
  serializerOf,
} from './item-serializer.js'
import { closeBareObjects, dereference, type Schema, typesOf } from './json-schema.js'
import {
  type Declared,
  declaredFor,
  isJsonType,
  type Responses,
  statusKey,
} from './declared-schemas.js'
import { hasOwnCompiler } from './own-compiler.js'
import { UnusableSchema } from './schema-limits.js'
import { alternatives, itemsOf, propertyOf } from './schema-parts.js'
import { zodProperty } from './zod-rules.js'

const MAX_REMEMBERED = 1000

export class RouteSerializers {
  readonly #shared: Record<string, unknown>
  /** For `stream.item` alone. */
  readonly item: ItemSerializer
  readonly #ownCompiler: boolean
  readonly #made = new Map<string, ItemSerializer | undefined>()

  constructor(
    private readonly app: FastifyInstance,
    private readonly route: RouteOptions,
    item: object | undefined,
    private readonly responses: Responses,
  ) {
    this.#shared = app.getSchemas()
    this.item = item ? serializerOf(item, this.#shared) : SCHEMALESS
    this.#ownCompiler = hasOwnCompiler(app, route)
  }

  /**
   * A generator may set the status until its first item, so the schema is not settled before
   * something is written.
   */
  forReply(reply: FastifyReply, format: Format, openingStatus: number): ReplySchemas {
    if (Object.keys(this.responses).length === 0) {
      const item = schemaOf(this.item)
      const property = (_path: readonly string[], streamed: boolean): ItemSchema =>
        streamed ? item : NO_SCHEMA
      return { variant: '', item, property, confirm() {} }
    }
    const opening = statusKey(this.responses, openingStatus)
    const current = (): string | undefined => statusKey(this.responses, reply.statusCode) ?? opening
    let settled: { status: string | undefined } | undefined
    const settle = (): string | undefined => {
      settled ??= { status: current() }
      return settled.status
    }
    const list = (): ItemSerializer =>
      this.#list(reply, settled ? settled.status : current(), format)
    let writer: ItemSerializer | undefined
    return {
      variant: `${opening} ${format.name}`,
      item: schemaOf({
        write: (value) => {
          writer ??= this.#list(reply, settle(), format)
          return writer.write(value)
        },
        byteWriter: () => this.#list(reply, settle(), format).byteWriter?.(),
        get fields() {
          return list().fields
        },
        get suitsWire() {
          return list().suitsWire
        },
        get needsObjects() {
          return list().needsObjects
        },
        get rows() {
          return list().rows
        },
      }),
      property: (path, streamed) => {
        const serializer = this.#property(settle(), format, path, streamed)
        return serializer && schemaOf(serializer)
      },
      confirm() {
        if (settle() !== current()) {
          throw new UnusableSchema(
            'the status changed after writing had begun; set it before the handler returns',
          )
        }
      },
    }
  }

  #once(key: string, make: () => ItemSerializer | undefined): ItemSerializer | undefined {
    if (!this.#made.has(key)) this.#made.set(key, make())
    return this.#made.get(key)
  }

  #list(reply: FastifyReply, status: string | undefined, format: Format): ItemSerializer {
    if (status === undefined) return this.item
    return this.#once(`${status} ${format.name}`, () => {
      const own = declaredFor(this.responses[status], format).map((declared) =>
        this.#forList(declared, reply, status),
      )
      // The application's serializer goes first, because it expects values as the handler made
      // them.
      return inSeries([
        ...own.flatMap(({ compiled }) => compiled ?? []),
        this.item,
        ...own.flatMap(({ ours }) => ours ?? []),
      ])
    }) as ItemSerializer
  }

  #forList(
    declared: Declared,
    reply: FastifyReply,
    status: string,
  ): { compiled?: ItemSerializer; ours?: ItemSerializer } {
    if (!this.#ownCompiler || declared.ofItem) return { ours: this.#byJsonSchema(declared) }
    const { schema, mediaType } = declared
    const serialize = reply.getSerializationFunction(status.toLowerCase(), mediaType)
    if (typeof serialize !== 'function') {
      throw new UnusableSchema('its serializer compiler made no function for it')
    }
    const takesItem = !isJsonType(mediaType) && (schema as Schema).type === 'object'
    const compile = (list: object): ((value: never) => string) =>
      this.#compile(list, status, mediaType)
    const compiled = takesItem
      ? compiledSerializer(serialize, 'item')
      : compiledListSerializer(serialize, schema, compile)
    try {
      return { compiled, ours: this.#byJsonSchema(declared) }
    } catch (error) {
      if (error instanceof UnusableSchema) return { compiled }
      throw error
    }
  }

  #compile(schema: object, httpStatus: string, contentType?: string): (value: never) => string {
    const { method, url, serializerCompiler = this.app.serializerCompiler } = this.route
    const compiler = serializerCompiler as NonNullable<typeof serializerCompiler>
    return compiler({ schema, method: `${method}`, url, httpStatus, contentType })
  }

  #byJsonSchema({ schema, mediaType, ofItem }: Declared): ItemSerializer {
    if (ofItem) return serializerOf(schema, this.#shared)
    const whole = this.#dereference(schema)
    const isList = alternatives(whole, 'array').length > 0
    // The schema of a format of lines is often that of one line.
    const mayBeItem = !isJsonType(mediaType) || typesOf(whole).join() === 'string'
    const item = !isList && mayBeItem ? whole : itemsOf(whole)
    return item ? itemSerializer(item) : SCHEMALESS
  }

  #dereference(schema: object): Schema {
    const whole = dereference(schema, this.#shared)
    // Another compiler has rules of its own.
    if (!this.#ownCompiler) closeBareObjects(whole)
    return whole
  }

  #property(
    status: string | undefined,
    format: Format,
    path: readonly string[],
    streamed: boolean,
  ): ItemSerializer | undefined {
    const own = streamed ? this.item : SCHEMALESS
    if (status === undefined) return own
    const make = (): ItemSerializer | undefined => {
      // As for a list, the application's serializer goes first.
      const steps = [own]
      for (const declared of declaredFor(this.responses[status], format)) {
        const describesLines = !isJsonType(declared.mediaType) && !format.embeddable
        if (declared.ofItem || (describesLines && !this.#ownCompiler)) {
          if (streamed) steps.push(this.#byJsonSchema(declared))
        } else if (this.#ownCompiler) {
          const compiled = this.#compiledProperty(declared, status, path, streamed)
          if (!compiled) return undefined
          steps.unshift(compiled)
        } else {
          const property = path.reduce<Schema | undefined>(
            (schema, name) => schema && propertyOf(schema, name),
            this.#dereference(declared.schema),
          )
          if (!property) return undefined
          const schema = streamed ? itemsOf(property) : property
          if (schema) steps.push(itemSerializer(schema))
        }
      }
      return inSeries(steps)
    }
    // An envelope's names may come from a request, so only so many are remembered.
    if (this.#made.size > MAX_REMEMBERED) this.#made.clear()
    return this.#once(`${status} ${format.name} ${streamed} ${JSON.stringify(path)}`, make)
  }

  /** Has the route's own compiler compile one property of a Zod schema. */
  #compiledProperty(
    { schema, mediaType }: Declared,
    status: string,
    path: readonly string[],
    streamed: boolean,
  ): ItemSerializer | undefined {
    const property = path.reduce<object | undefined>(
      (outer, name) => outer && zodProperty(outer, name),
      schema,
    )
    if (!property) return undefined
    const compile = (part: object): ((value: never) => string) =>
      this.#compile(part, status, mediaType)
    return streamed
      ? compiledListSerializer(compile(property), property, compile)
      : compiledSerializer(compile(property), 'item')
  }
}
