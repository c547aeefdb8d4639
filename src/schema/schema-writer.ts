import { Ajv } from 'ajv'
import formats from 'ajv-formats'
import { ExactNumber } from '../../core/json/exact-number.js'
import {
  jsonValue,
  quote,
  stringifyExact,
  UnwritableValue,
  within,
} from '../../core/json/stringify-exact.js'
import { merge, type Schema, typesOf } from './json-schema.js'
import { dayOf, isNumber, SCALARS, type TypeWriter } from './scalar-writers.js'

export type Write = (value: unknown) => string

/**
 * Writes a value as a dereferenced schema says, or throws an `UnwritableValue`. It never rounds,
 * empties or invents.
 */
export function schemaWriter(schema: Schema, writers = new Map<Schema, Write>()): Write {
  const known = writers.get(schema)
  if (known) return known
  // Stands in for this writer wherever the schema refers to itself.
  writers.set(schema, (value) => write(value))
  const branches = schema.anyOf ?? schema.oneOf
  const write: Write = branches
    ? branchWriter(schema, branches, writers)
    : typedWriter(schema, writers)
  writers.set(schema, write)
  return write
}

function branchWriter(schema: Schema, branches: Schema[], writers: Map<Schema, Write>): Write {
  const base = { ...schema, anyOf: undefined, oneOf: undefined }
  const options = branches
    .map((branch) => (base.properties || base.items ? merge(base, branch) : branch))
    .map((branch) => ({
      types: typesOf(branch),
      write: schemaWriter(branch, writers),
      accepts: validator(branch),
    }))
  return (value) => {
    // A branch of the value's own type comes before one that would convert it.
    const type = Array.isArray(value) ? 'array' : typeof value
    const own = options.filter(
      ({ types }) => types.includes(type) || (type === 'number' && types.includes('integer')),
    )
    // Several may be able to write an object, each hiding other fields, so one that it is valid by
    // comes first.
    const valid =
      own.length > 1 && typeof value === 'object' ? own.filter(({ accepts }) => accepts(value)) : []
    for (const { write } of [...valid, ...own, ...options]) {
      try {
        return write(value)
      } catch (error) {
        if (!(error instanceof UnwritableValue)) throw error
      }
    }
    throw new UnwritableValue('matches none of the alternatives in the schema')
  }
}

/**
 * Judges a value as its JSON, in which a number may be a string. What cannot be judged, such as a
 * schema with cycles, is not valid.
 */
function validator(schema: Schema): (value: unknown) => boolean {
  let validate: ((json: unknown) => boolean) | undefined
  return (value) => {
    try {
      validate ??= formats
        .default(new Ajv({ strict: false, coerceTypes: true, validateSchema: false }))
        .compile(schema)
      return validate(JSON.parse(stringifyExact(value)))
    } catch {
      validate ??= () => false
      return false
    }
  }
}

function typedWriter(schema: Schema, writers: Map<Schema, Write>): Write {
  const types = typesOf(schema)
  const candidates = types.map((type) => typeWriter(type, schema, writers))
  const allowed = ('const' in schema ? [schema.const] : schema.enum)?.map((value) =>
    stringifyExact(value),
  )
  return (original) => {
    const value =
      schema.format === 'date' && original instanceof Date ? dayOf(original) : jsonValue(original)
    let json = types.length === 0 ? stringifyExact(value) : undefined
    for (let index = 0; json === undefined && index < 2 * candidates.length; index++) {
      json = candidates[index % candidates.length](value, index >= candidates.length)
    }
    if (json === undefined) {
      throw new UnwritableValue(`is ${kindOf(value)}, but the schema says ${types.join(' or ')}`)
    }
    if (allowed && !allowed.includes(json)) {
      throw new UnwritableValue('is none of the values that the schema allows')
    }
    return json
  }
}

function typeWriter(type: string, schema: Schema, writers: Map<Schema, Write>): TypeWriter {
  if (type === 'object') return objectWriter(schema, writers)
  if (type === 'array') return arrayWriter(schema, writers)
  return SCALARS[type]
}

function kindOf(value: unknown): string {
  if (value === null || value === undefined) return `${value}`
  if (Array.isArray(value)) return 'an array'
  if (isNumber(value)) return 'a number'
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`
}

const NO_VALUE: Schema = { enum: [] }

function arrayWriter(
  { items = {}, additionalItems }: Schema,
  writers: Map<Schema, Write>,
): TypeWriter {
  const places = Array.isArray(items) ? items.map((item) => schemaWriter(item, writers)) : []
  const beyondTuple = additionalItems === true ? {} : additionalItems || NO_VALUE
  const others = schemaWriter(Array.isArray(items) ? beyondTuple : items, writers)
  return (values) => {
    if (!Array.isArray(values)) return undefined
    const elements = Array.from(values, (value, index) => {
      try {
        return (places[index] ?? others)(value)
      } catch (error) {
        throw within(index, error)
      }
    })
    return `[${elements.join(',')}]`
  }
}

function objectWriter(schema: Schema, writers: Map<Schema, Write>): TypeWriter {
  const { properties = {}, required = [], patternProperties = {} } = schema
  const bare = !schema.properties && !schema.patternProperties
  const { additionalProperties = bare } = schema
  const members = Object.entries(properties)
    .map(([name, inner]) => ({
      name,
      lead: `${quote(name)}:`,
      write: schemaWriter(inner, writers),
      fallback: inner.default,
      needed: required.includes(name),
    }))
    // The order of fast-json-stringify, so that all of a stream's items have the same one.
    .sort((a, b) => Number(b.needed) - Number(a.needed))
  const patterns = Object.entries(patternProperties).map(([pattern, inner]) => ({
    pattern: new RegExp(pattern),
    write: schemaWriter(inner, writers),
  }))
  if (additionalProperties) {
    patterns.push({
      pattern: /^/,
      write: schemaWriter(additionalProperties === true ? {} : additionalProperties, writers),
    })
  }

  return (value) => {
    if (typeof value !== 'object' || value === null) return undefined
    if (Symbol.iterator in value || value instanceof ExactNumber) return undefined
    const object = value as Record<string, unknown>
    let json = ''
    let name = ''
    try {
      for (const member of members) {
        name = member.name
        const field = object[name] === undefined ? member.fallback : object[name]
        if (field !== undefined) json += (json ? ',' : '{') + member.lead + member.write(field)
        else if (member.needed) throw new UnwritableValue('is missing, but the schema requires it')
      }
      for (name of patterns.length > 0 ? Object.keys(object) : []) {
        if (Object.hasOwn(properties, name) || object[name] === undefined) continue
        const match = patterns.find(({ pattern }) => pattern.test(name))
        if (match) json += `${json ? ',' : '{'}${quote(name)}:${match.write(object[name])}`
      }
    } catch (error) {
      throw within(name, error)
    }
    return json ? `${json}}` : '{}'
  }
}
