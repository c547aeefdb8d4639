import fastJson from 'fast-json-stringify'
import { parseExact } from '../../core/json/parse-exact.js'
import { stringifyExact } from '../../core/json/stringify-exact.js'
import { schemalessBytes } from '../formats/json/object-bytes.js'
import { dereference, hidesOnlyColumns, listedFields, type Schema } from './json-schema.js'
import {
  jsonSchemaRule,
  neededFields,
  selectedSchema,
  speaksOnlyOfFields,
} from './json-schema-rules.js'
import { MISFIT, plainPart } from './plain-schema.js'
import { jointRule, rowSchema } from './row-schema.js'
import { schemaBytes } from './schema-bytes.js'
import { schemaWriter, type Write } from './schema-writer.js'
import { isStandard } from './standard-schema.js'
import { standardSerializer } from './standard-serializer.js'
import type { ItemSerializer, RowSchema } from './serializer-types.js'

export type { ItemSerializer }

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
  const rows = rowSchema({
    needed: neededFields(schema),
    ruleFor: (column) =>
      speaksOnlyOfFields(schema) ? jsonSchemaRule(schema, column) : { suitsWire: false },
    selected: () => itemSerializer(selectedSchema(schema)),
  })
  return {
    write,
    byteWriter: () => bytes,
    fields: listedFields(schema),
    suitsWire: hidesOnlyColumns(schema),
    rows,
  }
}

/** For the schema of an item as the application gave it. `shared` is `app.getSchemas()`. */
export function serializerOf(schema: object, shared: Record<string, unknown>): ItemSerializer {
  return isStandard(schema)
    ? standardSerializer(schema)
    : itemSerializer(dereference(schema, shared))
}

/** Shows only what each of several serializers shows. */
export function inSeries(serializers: readonly ItemSerializer[]): ItemSerializer {
  const steps = serializers.filter((serializer) => serializer !== SCHEMALESS)
  if (steps.length <= 1) return steps[0] ?? SCHEMALESS
  // A schema that parses expects values as the handler made them, and so must come before any JSON.
  const parsers = steps.flatMap(({ parse }) => parse ?? [])
  const [first = SCHEMALESS, ...rest] = steps.filter(({ parse }) => !parse)
  const lists = steps.flatMap(({ fields }) => (fields ? [fields] : []))
  const needsObjects = steps.some((step) => step.needsObjects)
  return {
    write(item) {
      const parsed = parsers.reduce((value, parse) => parse(value), item)
      return rest.reduce((json, { write }) => write(parseExact(json)), first.write(parsed))
    },
    fields: needsObjects
      ? undefined
      : lists.at(0)?.filter((name) => lists.every((list) => list.includes(name))),
    suitsWire: steps.every(({ suitsWire }) => suitsWire),
    needsObjects,
    rows: needsObjects ? undefined : rowsInSeries(steps),
  }
}

function rowsInSeries(steps: readonly ItemSerializer[]): RowSchema {
  const parsersFirst = steps.toSorted((a, b) => Number(!a.parse) - Number(!b.parse))
  const schemas = parsersFirst.flatMap(({ rows }) => rows ?? [])
  return rowSchema({
    needed: schemas.flatMap(({ needed }) => needed),
    ruleFor: (column) => jointRule(schemas.map((schema) => schema.ruleFor(column))),
    selected: () => inSeries(schemas.map((schema) => schema.selected())),
  })
}
