// Schemas of Zod and of other libraries, as far as the Standard Schema interface shows them. No
// such library is imported.

import type { Schema } from './json-schema.js'
import { isForeign, UnusableSchema } from './schema-limits.js'

interface Issue {
  message: string
  path?: readonly (PropertyKey | { key: PropertyKey })[]
}

type Outcome = { value: unknown; issues?: undefined } | { issues: readonly Issue[] }
type Side = 'input' | 'output'

export interface StandardSchema {
  '~standard': {
    validate(value: unknown): Outcome | Promise<Outcome>
    jsonSchema?: Record<Side, (options: object) => Schema>
  }
}

/** A schema that is JSON Schema as well is taken as that. */
export function isStandard(schema: unknown): schema is StandardSchema {
  return (isForeign(schema) || isWrapper(schema)) && '~standard' in (schema as object)
}

/** Such as Valibot's, which are plain objects that have a `type`, but are no JSON Schema. */
function isWrapper(schema: unknown): boolean {
  return typeof schema === 'object' && schema !== null && Object.keys(schema).includes('~standard')
}

/** What the schema makes of a value. `refuse` makes the error for the first thing wrong with it. */
export function parseBy(
  schema: StandardSchema,
  value: unknown,
  refuse: (problem: string, path: string[]) => Error,
): unknown {
  const outcome = schema['~standard'].validate(value)
  if (outcome instanceof Promise) {
    outcome.catch(() => {})
    throw new UnusableSchema('one of its checks is asynchronous, or has thrown an error')
  }
  if (!outcome.issues) return outcome.value
  const [{ message, path = [] }] = outcome.issues
  const steps = path.map((step) => String(typeof step === 'object' ? step.key : step))
  throw refuse(`does not fit the schema (${message})`, steps)
}

interface Converted {
  zodSchema: { _zod: { def: { type: string } } }
  jsonSchema: Schema
}

/** Zod would refuse a whole schema for one part that JSON Schema cannot say. */
const libraryOptions = {
  unrepresentable: 'any',
  override({ zodSchema, jsonSchema }: Converted): void {
    if (zodSchema._zod.def.type !== 'date') return
    Object.assign(jsonSchema, { type: 'string', format: 'date-time' })
  },
}

/** Describes what a schema takes or gives, if its library can. It is not for checking values. */
export function jsonSchemaOf(schema: StandardSchema, side: Side): Schema | undefined {
  try {
    const json = schema['~standard'].jsonSchema?.[side]({ target: 'draft-07', libraryOptions })
    if (!json) return undefined
    return Object.fromEntries(Object.entries(json).filter(([keyword]) => keyword !== '$schema'))
  } catch {
    // The interface lets a library throw for what it cannot describe.
    return undefined
  }
}
