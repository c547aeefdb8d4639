// Writes the items of a schema that lists its fields straight to bytes.
//
// What must stay true: the bytes and the refusals are those of `schemaWriter`. A scalar that is of
// its field's type is written here. Any other value goes to the writer of text for its field, which
// for nested objects and arrays is fast-json-stringify.
//
// For a row of five scalars on Node 20, this takes about 0.15 µs. fast-json-stringify takes 0.2 µs,
// with the check that must precede it and the encoding that must follow.

import { UnwritableValue, within } from '../../core/json/stringify-exact.js'
import {
  closeObject,
  isPlainObject,
  leadOf,
  type WriteBytes,
  writeField,
} from '../formats/json/object-bytes.js'
import { listedFields, type Schema, typesOf } from './json-schema.js'
import type { Write } from './schema-writer.js'

/** For each type, a test in JavaScript that the type leaves `value` as it is. */
const FITS: Record<string, string | undefined> = {
  string: "typeof value === 'string'",
  integer: 'Number.isSafeInteger(value) && !Object.is(value, -0)',
  number: "typeof value === 'number'",
  boolean: "typeof value === 'boolean'",
  null: 'value === null',
}

const hasChoices = (schema: Schema): boolean =>
  Boolean(schema.anyOf ?? schema.oneOf ?? schema.enum) || 'const' in schema

/**
 * Gives nothing for a schema of another shape. `whole` writes an item as text, and `writerOf` makes
 * such a writer for a field.
 */
export function schemaBytes(
  schema: Schema,
  whole: Write,
  writerOf: (field: Schema) => Write,
): WriteBytes | undefined {
  const isObject = typesOf(schema).includes('object') && !hasChoices(schema)
  if (!isObject || !listedFields(schema)) return undefined
  const fields = Object.entries(schema.properties ?? {})
    .map(([name, inner]) => ({
      name,
      inner,
      needed: schema.required?.includes(name) ?? false,
      lead: leadOf(name),
      write: madeOnFirstUse(() => writerOf(inner)),
    }))
    .sort((a, b) => Number(b.needed) - Number(a.needed))

  // Generated, so that each property is read at a place of its own, which V8 can make fast.
  const steps = fields.map(({ name, inner, needed }, index) => {
    const fallback = inner.default === undefined ? '' : `value = fields[${index}].inner.default`
    return `at = ${index}
      value = item[${JSON.stringify(name)}]
      if (value === undefined) { ${fallback} }
      if (value !== undefined) {
        out.literal(fields[${index}].lead)
        ${valueStep(inner, index)}
      } else if (${needed}) throw missing()`
  })
  const source = `return (item, out) => {
    if (!isPlainObject(item)) return out.text(whole(item))
    const start = out.size
    let at, value
    try {
      ${steps.join('\n')}
    } catch (error) {
      throw within(fields[at].name, error)
    }
    closeObject(out, start)
  }`
  const scope = { fields, whole, isPlainObject, writeField, closeObject, within, missing }
  return new Function(...Object.keys(scope), source)(...Object.values(scope)) as WriteBytes
}

function valueStep(schema: Schema, index: number): string {
  const types = hasChoices(schema) ? [] : typesOf(schema)
  const tests = types.flatMap((type) => FITS[type] ?? [])
  const asText = `out.text(fields[${index}].write(value))`
  const takesMoments = types.includes('string') && schema.format !== 'date'
  const isWritten = takesMoments ? 'value instanceof Date && out.date(value)' : 'false'
  return `if (${tests.join(' || ') || 'false'}) writeField(value, out)
    else if (!(${isWritten})) ${asText}`
}

const missing = (): Error => new UnwritableValue('is missing, but the schema requires it')

/** Most fields never need their writer of text, which takes a while to compile. */
function madeOnFirstUse(make: () => Write): Write {
  let write: Write | undefined
  return (value) => {
    write ??= make()
    return write(value)
  }
}
