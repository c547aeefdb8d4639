import { listedFields, type Schema, typesOf } from './json-schema.js'

export const MISFIT = Symbol('misfit')

export interface Plain {
  schema: object
  /** The value in a form that fast-json-stringify writes without changing it, or `MISFIT`. */
  fit(value: unknown): unknown
}

/** `pg` gives `bigint` and `numeric` as strings. One fits if the number is spelled the same. */
const numeric =
  (test: (value: unknown) => boolean): Plain['fit'] =>
  (value) => {
    const number = typeof value === 'string' && `${Number(value)}` === value ? Number(value) : value
    return test(number) && !Object.is(number, -0) ? number : MISFIT
  }

const SCALARS: Record<string, Plain['fit']> = {
  string(value) {
    if (typeof value === 'string') return value
    return value instanceof Date ? (value.toJSON() ?? MISFIT) : MISFIT
  },
  boolean: (value) => (typeof value === 'boolean' ? value : MISFIT),
  integer: numeric(Number.isSafeInteger),
  number: numeric(Number.isFinite),
}
/** Which day a `Date` stands for takes more care. */
const DAY: Plain['fit'] = (value) => (typeof value === 'string' ? value : MISFIT)

type Inner = (schema: Schema) => Plain | undefined

/**
 * What fast-json-stringify may be given, if the schema is one of scalars, arrays and closed
 * objects.
 */
export function plainPart(schema: Schema, ancestors: Schema[] = []): Plain | undefined {
  const types = typesOf(schema)
  const [type, ...others] = types.filter((name) => name !== 'null')
  if (!type || others.length > 0 || ancestors.includes(schema)) return undefined
  if (schema.anyOf || schema.oneOf || schema.enum || 'const' in schema || 'default' in schema) {
    return undefined
  }
  const inner: Inner = (child) => plainPart(child, [...ancestors, schema])
  const plain = plainOfType(type, schema, inner)
  if (!plain || !types.includes('null')) return plain
  return {
    schema: { ...plain.schema, nullable: true },
    fit: (value) => (value === null ? null : plain.fit(value)),
  }
}

function plainOfType(type: string, schema: Schema, inner: Inner): Plain | undefined {
  if (type === 'object') return plainObject(schema, inner)
  if (type === 'array') return plainArray(schema, inner)
  const isDay = type === 'string' && schema.format === 'date'
  return { schema: { type }, fit: isDay ? DAY : SCALARS[type] }
}

function plainArray({ items }: Schema, inner: Inner): Plain | undefined {
  const item = items && !Array.isArray(items) ? inner(items) : undefined
  return (
    item && {
      schema: { type: 'array', items: item.schema },
      fit(values) {
        const fitted = Array.isArray(values) ? Array.from(values, item.fit) : [MISFIT]
        return fitted.includes(MISFIT) ? MISFIT : fitted
      },
    }
  )
}

function plainObject(schema: Schema, inner: Inner): Plain | undefined {
  const names = listedFields(schema)
  const parts = Object.values(schema.properties ?? {}).map(inner) as Plain[]
  if (!names || !parts.every(Boolean) || names.some((name) => name in Object.prototype)) {
    return undefined
  }
  const required = names.filter((name) => schema.required?.includes(name))
  // Generated, so that each property is read at a place of its own, which V8 can make fast.
  const checks = names.map((name, index) => {
    const mustFit = required.includes(name) ? 'true' : `v${index} !== undefined`
    return `let v${index} = value[${JSON.stringify(name)}]
    if (${mustFit}) {
      v${index} = fits[${index}](v${index})
      if (v${index} === MISFIT) return MISFIT
    }`
  })
  const source = `return (value) => {
    if (typeof value !== 'object' || value === null) return MISFIT
    if (value.constructor !== Object || 'toJSON' in value) return MISFIT
    ${checks.join('\n')}
    return { ${names.map((name, index) => `${JSON.stringify(name)}: v${index}`).join(', ')} }
  }`
  return {
    schema: {
      type: 'object',
      properties: Object.fromEntries(names.map((name, index) => [name, parts[index].schema])),
      required,
    },
    fit: new Function('fits', 'MISFIT', source)(
      parts.map(({ fit }) => fit),
      MISFIT,
    ) as Plain['fit'],
  }
}
