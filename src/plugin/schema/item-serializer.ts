import fastJson from 'fast-json-stringify'
import { parseExact } from '../../../core/json/parse-exact.js'
import { stringifyExact } from '../../../core/json/stringify-exact.js'
import { schemalessBytes, type WriteBytes } from '../../formats/json/object-bytes.js'
import { hidesOnlyColumns, listedFields, type Schema } from './json-schema.js'
import { MISFIT, plainPart } from './plain-schema.js'
import { schemaBytes } from './schema-bytes.js'
import { schemaWriter, type Write } from './schema-writer.js'

/** How a route's items become JSON. */
export interface ItemSerializer {
  write: Write
  /** Makes a faster way to the same JSON, for one stream. Whoever replaces `write` must drop it. */
  byteWriter?(): WriteBytes | undefined
  /** The only fields to show, if the schema lists them. */
  fields?: readonly string[]
  /** Whether leaving out columns honours the schema, so that rows need not become objects. */
  suitsWire: boolean
  /** Whether it must be given rows as `execute()` makes them, and not as `to_json` does. */
  needsObjects?: boolean
}

export const SCHEMALESS: ItemSerializer = {
  write: (value) => stringifyExact(value),
  byteWriter: schemalessBytes,
  suitsWire: true,
}

/**
 * fast-json-stringify coerces what does not fit: null to 0, a long number to a rounded one. So it
 * gets the items that plainly fit, and the others go to `schemaWriter`, which is exact or throws.
 * That could write them all, but takes about a third longer for a row of six fields. Where a schema
 * says nothing about a value, it hands over to `stringifyExact`.
 */
export function itemSerializer(schema: Schema): ItemSerializer {
  let write = schemaWriter(schema)
  const plain = plainPart(schema)
  if (plain) {
    const exact = write
    const fast = fastJson(plain.schema as never) as Write
    write = (value) => {
      const fitted = plain.fit(value)
      return fitted === MISFIT ? exact(value) : fast(fitted)
    }
  }
  const bytes = schemaBytes(schema, write, (field) => itemSerializer(field).write)
  return {
    write,
    byteWriter: () => bytes,
    fields: listedFields(schema),
    suitsWire: hidesOnlyColumns(schema),
  }
}

/** Shows only what each of several serializers shows. */
export function inSeries(serializers: readonly ItemSerializer[]): ItemSerializer {
  const steps = serializers.filter((serializer) => serializer !== SCHEMALESS)
  if (steps.length <= 1) return steps[0] ?? SCHEMALESS
  const [first, ...rest] = steps
  const lists = steps.flatMap(({ fields }) => (fields ? [fields] : []))
  const needsObjects = steps.some((step) => step.needsObjects)
  return {
    write: (value) => rest.reduce((json, { write }) => write(parseExact(json)), first.write(value)),
    fields: needsObjects
      ? undefined
      : lists.at(0)?.filter((name) => lists.every((list) => list.includes(name))),
    suitsWire: steps.every(({ suitsWire }) => suitsWire),
    needsObjects,
  }
}
