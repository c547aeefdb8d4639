import fastJson from 'fast-json-stringify'
import { stringifyExact } from '../../json/stringify-exact.js'
import { hidesOnlyColumns, listedFields, type Schema, typesOf } from './json-schema.js'
import { schemaWriter, type Write } from './schema-writer.js'

/** How a route's items become JSON. */
export interface ItemSerializer {
  write: Write
  /** The only fields to show, if the schema lists them. */
  fields?: readonly string[]
  /** Whether leaving out columns honours the schema, so that rows need not become objects. */
  suitsWire: boolean
}

export const SCHEMALESS: ItemSerializer = { write: (value) => stringifyExact(value), suitsWire: true }

/**
 * fast-json-stringify coerces what does not fit: null to 0, a long number to a rounded one. So it gets the items that
 * plainly fit, and the others go to a slower writer that is exact or throws.
 */
export function itemSerializer(schema: Schema): ItemSerializer {
  let write = schemaWriter(schema)
  const plain = plainPart(schema, [])
  if (plain) {
    const exact = write
    const fast = fastJson(plain.schema as never) as Write
    write = (value) => (plain.fits(value) ? fast(value) : exact(value))
  }
  return { write, fields: listedFields(schema), suitsWire: hidesOnlyColumns(schema) }
}

interface Plain {
  schema: object
  fits(value: unknown): boolean
}

const SCALAR_FITS: Record<string, Plain['fits']> = {
  string: (value) => typeof value === 'string',
  boolean: (value) => typeof value === 'boolean',
  integer: (value) => Number.isSafeInteger(value),
  number: (value) => Number.isFinite(value) && !Object.is(value, -0),
}

/** For a schema of scalars, arrays and closed objects: a test for the values that need no coercion. */
function plainPart(schema: Schema, ancestors: Schema[]): Plain | undefined {
  const types = typesOf(schema)
  const [type, ...others] = types.filter((name) => name !== 'null')
  if (!type || others.length > 0 || ancestors.includes(schema)) return undefined
  if (schema.anyOf || schema.oneOf || schema.enum || 'const' in schema || 'default' in schema) return undefined
  const inner = (child: Schema): Plain | undefined => plainPart(child, [...ancestors, schema])
  const plain = type === 'object' ? plainObject(schema, inner) : type === 'array' ? plainArray(schema, inner) : { schema: { type }, fits: SCALAR_FITS[type] }
  if (!plain || !types.includes('null')) return plain
  return { schema: { ...plain.schema, nullable: true }, fits: (value) => value === null || plain.fits(value) }
}

function plainArray({ items }: Schema, inner: (schema: Schema) => Plain | undefined): Plain | undefined {
  const item = items && !Array.isArray(items) ? inner(items) : undefined
  return item && { schema: { type: 'array', items: item.schema }, fits: (values) => Array.isArray(values) && values.findIndex((value) => !item.fits(value)) < 0 }
}

function plainObject(schema: Schema, inner: (schema: Schema) => Plain | undefined): Plain | undefined {
  const names = listedFields(schema)
  const parts = Object.values(schema.properties ?? {}).map(inner) as Plain[]
  if (!names || !parts.every(Boolean) || names.some((name) => name in Object.prototype)) return undefined
  const required = names.filter((name) => schema.required?.includes(name))
  const optional = names.map((name) => !required.includes(name))
  return {
    schema: { type: 'object', properties: Object.fromEntries(names.map((name, index) => [name, parts[index].schema])), required },
    fits(value) {
      if (typeof value !== 'object' || value === null || value.constructor !== Object || 'toJSON' in value) return false
      for (let index = 0; index < names.length; index++) {
        const field = (value as Record<string, unknown>)[names[index]]
        if (field === undefined ? !optional[index] : !parts[index].fits(field)) return false
      }
      return true
    },
  }
}
