import { stringifyExact, UnwritableValue } from '../../core/json/stringify-exact.js'
import type { ItemSerializer } from './serializer-types.js'
import { rowSchema } from './row-schema.js'
import { UnusableSchema } from './schema-limits.js'
import { parseBy, type StandardSchema } from './standard-schema.js'
import { requiredFields, selectedZod, type Zod, zodRow, zodRule } from './zod-rules.js'

function parser(schema: StandardSchema): (value: unknown) => unknown {
  const refuse = (problem: string, path: string[]): Error => {
    const error = new UnwritableValue(problem)
    error.path.push(...path)
    return error
  }
  return (value) => parseBy(schema, value, refuse)
}

/** Writes what a Standard Schema makes of each item. */
export function standardSerializer(schema: StandardSchema): ItemSerializer {
  const parse = parser(schema)
  return {
    write: (item) => stringifyExact(parse(item)),
    parse,
    ...knownOfZod(schema, standardSerializer, true),
  }
}

/**
 * What can be told of a serializer from the schema of its items. `remake` gives the same kind of
 * serializer for another schema.
 */
export function knownOfZod(
  schema: unknown,
  remake: (schema: Zod & { array(): Zod }) => ItemSerializer,
  mayUseWire: boolean,
): Omit<ItemSerializer, 'write'> {
  const row = zodRow(schema)
  if (!row) return { suitsWire: false, needsObjects: true }
  const rows = rowSchema({
    needed: requiredFields(row),
    ruleFor(column) {
      if (!Object.hasOwn(row.shape, column.name)) return { suitsWire: mayUseWire }
      const field = row.shape[column.name]
      const rule = zodRule(field, column)
      return { ...rule, suitsWire: mayUseWire && rule.suitsWire, check: parser(field) }
    },
    selected() {
      const selected = selectedZod(row)
      if (!selected) throw new UnusableSchema('`select` needs a schema of Zod, not of Zod Mini')
      return remake(selected)
    },
  })
  return { fields: row.fields, suitsWire: !row.hidesInsideFields, rows }
}
