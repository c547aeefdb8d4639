// Reads a Zod 4 schema through `_zod.def`, which Zod keeps for libraries. Its JSON Schema would not
// do, as that is silent about refinements and about what changes a value. What must stay true: a
// part that is not known to leave values as they are makes the whole schema opaque.
//
// It lets rows go from the wire to the socket without becoming objects. Without it, the untouched
// `keyset()` with a Zod schema in the benchmark `application` takes 7.6 times as long, and peaks
// at 216 MB, not 128. It also tells whether a field wants a timestamp as a string or as a `Date`.

import type { Column } from '../../core/rows/row-layout.js'
import { elementKind, isExactNumber, valueKind } from './row-schema.js'
import { UnusableSchema } from './schema-limits.js'
import type { FieldRule } from './serializer-types.js'
import type { StandardSchema } from './standard-schema.js'

interface Check {
  check?: string
  format?: string
}

interface Definition extends Check {
  type: string
  checks?: { _zod: { def: Check } }[]
  coerce?: boolean
  innerType?: Zod
  element?: Zod
  shape?: Record<string, Zod>
  catchall?: Zod
  options?: Zod[]
  valueType?: Zod
}

export interface Zod extends StandardSchema {
  _zod: { def: Definition; values?: Set<unknown>; optin?: string }
}

/** An object whose fields are checked one by one, and sent as they are. */
interface ZodRow {
  schema: Zod
  shape: Record<string, Zod>
  /** The only fields that it shows, if it hides others. */
  fields: string[] | undefined
  hidesInsideFields: boolean
}

const WRAPPERS = ['optional', 'nullable', 'readonly']
const LEAVES = ['string', 'number', 'boolean', 'date', 'enum', 'literal', 'null', 'any', 'unknown']
const CONTAINERS = ['array', 'object', 'record', 'union']

const isZod = (schema: unknown): schema is Zod =>
  typeof schema === 'object' && schema !== null && '_zod' in schema

/** Nothing if the schema is opaque. */
export function zodRow(schema: unknown): ZodRow | undefined {
  if (!isZod(schema)) return undefined
  const { shape, catchall } = schema._zod.def
  if (!shape || checksOf(schema).length > 0) return undefined
  const others = catchall?._zod.def.type ?? 'never'
  if (others !== 'never' && others !== 'unknown') return undefined
  const parts = partsOf(Object.values(shape))
  if (!parts.every(keepsValues)) return undefined
  return {
    schema,
    shape,
    fields: others === 'never' ? Object.keys(shape) : undefined,
    hidesInsideFields: parts.some((part) => part._zod.def.type === 'object'),
  }
}

/** The schema of a list's items, if the list's schema does nothing else to them. */
export function zodElement(list: unknown): Zod | undefined {
  return isZod(list) && checksOf(list).length === 0 ? list._zod.def.element : undefined
}

/** The schema of one property of an envelope. Nothing if it is hidden. */
export function zodProperty(envelope: unknown, name: string): Zod | undefined {
  const isWhole = isZod(envelope) && checksOf(envelope).length === 0
  const { type = '', innerType, shape, catchall } = isWhole ? envelope._zod.def : {}
  if (WRAPPERS.includes(type)) return zodProperty(innerType, name)
  if (!shape) {
    throw new UnusableSchema(
      "an envelope is written in parts, so the route's own serializer compiler needs a Zod " +
        'object for it, with no refinement or transform of the whole',
    )
  }
  if (Object.hasOwn(shape, name)) return shape[name]
  return catchall?._zod.def.type === 'never' ? undefined : catchall
}

export function requiredFields({ shape }: ZodRow): string[] {
  return Object.keys(shape).filter((name) => shape[name]._zod.optin !== 'optional')
}

/** See `RowSchema.selected`. Nothing for Zod Mini, whose schemas have no methods. */
export function selectedZod({ schema }: ZodRow): (Zod & { array(): Zod }) | undefined {
  const classic = schema as { partial?(): { loose(): Zod & { array(): Zod } } }
  return classic.partial?.().loose()
}

/** What a field asks of its column, but for the check itself, which is the field's schema. */
export function zodRule(field: Zod, column: Column): FieldRule {
  const leaves = partsOf([field]).filter((part) => LEAVES.includes(part._zod.def.type))
  const wanted = new Set(leaves.flatMap(typesOfLeaf))
  const element = elementKind(column)
  const isTime = element === 'date' || element === 'moment'
  const asString = isExactNumber(element) && !wanted.has('number')
  const asDate = isTime && wanted.has('date')
  const checks = partsOf([field]).flatMap(checksOf)
  const isFree = wanted.has('any') || wanted.has('unknown')
  const kind = valueKind(column)

  const isScalar = partsOf([field]).every((part) => !CONTAINERS.includes(part._zod.def.type))
  // A URL comes out trimmed.
  if (!isScalar || checks.some(({ format }) => format === 'url')) {
    return { suitsWire: false, asString, asDate }
  }
  if (kind === 'any') {
    return { suitsWire: isFree && checks.length === 0 && !asString, asString, asDate }
  }
  const isSettled = (check: Check): boolean => kind === 'integer' && check.format === 'safeint'
  const isPlain = checks.every(isSettled) && leaves.every((leaf) => !leaf._zod.values)
  if (isTime) {
    const fits = isFree || asDate || wanted.has('string')
    return { suitsWire: fits && isPlain, asDate, checksOnlyNull: true }
  }
  const given = asString ? 'string' : JS_TYPES[kind]
  // Any of these may be NaN, or have more digits than a number holds.
  const mayBeNoNumber = given === 'number' && kind !== 'integer'
  const checksOnlyNull = isPlain && (isFree || !mayBeNoNumber)
  return { suitsWire: isFree || wanted.has(given), asString, checksOnlyNull }
}

const JS_TYPES: Record<string, string> = {
  integer: 'number',
  long: 'number',
  numeric: 'number',
  float: 'number',
  boolean: 'boolean',
  string: 'string',
}

function typesOfLeaf({ _zod: { def, values } }: Zod): string[] {
  return values ? [...values].map((value) => typeof value) : [def.type]
}

/** The schemas, and all that are inside them. */
function partsOf(schemas: readonly Zod[]): Zod[] {
  const parts = new Set(schemas)
  for (const part of parts) {
    const { innerType, element, shape = {}, catchall, options = [], valueType } = part._zod.def
    const inner = [innerType, element, catchall, valueType, ...options, ...Object.values(shape)]
    for (const one of inner.filter(isZod)) parts.add(one)
  }
  return [...parts]
}

function checksOf({ _zod: { def } }: Zod): Check[] {
  const added = def.checks?.map((check) => check._zod.def) ?? []
  return def.check ? [def, ...added] : added
}

function keepsValues(part: Zod): boolean {
  const { type, coerce } = part._zod.def
  if (coerce || checksOf(part).some(({ check }) => check === 'overwrite')) return false
  return [...WRAPPERS, ...LEAVES, ...CONTAINERS, 'never'].includes(type)
}
