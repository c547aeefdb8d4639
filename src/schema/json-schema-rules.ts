import type { Column } from '../../core/rows/row-layout.js'
import { type Schema, typesOf } from './json-schema.js'
import { elementKind, isExactNumber, valueKind } from './row-schema.js'
import type { FieldRule } from './serializer-types.js'
import { schemaWriter } from './schema-writer.js'

/** What the dereferenced schema of an item asks of one column. */
export function jsonSchemaRule(item: Schema, column: Column): FieldRule {
  const field = fieldOf(item, column.name)
  const branches = branchesOf(field)
  const types = new Set(branches.flatMap(typesOf).filter((type) => type !== 'null'))
  const listsValues = branches.some((branch) => branch.enum || 'const' in branch)
  const allowsAny = branches.some((branch) => typesOf(branch).length === 0)
  const check = schemaWriter(field)
  const kind = valueKind(column)

  if (kind === 'any') {
    const isFree = branches.length === 1 && allowsAny && !listsValues
    const elements = branches.flatMap(({ items = [] }) => items).flatMap(branchesOf)
    const asString = isExactNumber(elementKind(column)) && wantsOnlyStrings(elements)
    const asDate = elementKind(column) === 'moment' && elements.some(wantsDay)
    return { suitsWire: isFree, asString, asDate }
  }
  if (kind === 'moment' && branches.some(wantsDay)) return { suitsWire: false, asDate: true }
  const isTime = kind === 'moment' || kind === 'date'
  // Among several types, the one that a listed value comes out in depends on the value.
  if (listsValues && (isTime || types.size > 1)) return { suitsWire: false }

  const fits: FieldRule = { suitsWire: true, check, checksOnlyNull: !listsValues }
  if (allowsAny) return fits
  if (kind === 'string' || isTime) return types.has('string') ? fits : { suitsWire: false }
  if (types.has(kind === 'boolean' ? 'boolean' : 'number')) return fits
  if (types.has('integer') && (kind === 'integer' || kind === 'long')) return fits
  if (types.size !== 1 || kind === 'float') return { suitsWire: false }
  if (types.has('integer') && kind === 'numeric') return { ...fits, checksOnlyNull: false }
  return types.has('string') ? { ...fits, asString: true } : { suitsWire: false }
}

/** Whether an item's schema says nothing that the rules of its fields leave out. */
export function speaksOnlyOfFields(item: Schema): boolean {
  const types = typesOf(item)
  if (types.length > 0 && !types.includes('object')) return false
  return !item.anyOf && !item.oneOf && !item.enum && !('const' in item)
}

export function neededFields({ properties = {}, required = [] }: Schema): string[] {
  return Object.keys(properties).filter(
    (name) => required.includes(name) || properties[name].default !== undefined,
  )
}

/** See `RowSchema.selected`. */
export function selectedSchema(item: Schema): Schema {
  const fields = Object.entries(item.properties ?? {}).map(([name, field]) => [
    name,
    { ...field, default: undefined },
  ])
  return {
    ...item,
    properties: Object.fromEntries(fields) as Schema['properties'],
    required: [],
    additionalProperties: item.additionalProperties || true,
  }
}

function fieldOf({ properties = {}, additionalProperties }: Schema, name: string): Schema {
  if (Object.hasOwn(properties, name)) return properties[name]
  return typeof additionalProperties === 'object' ? additionalProperties : {}
}

function branchesOf(schema: Schema): Schema[] {
  return (schema.anyOf ?? schema.oneOf)?.flatMap(branchesOf) ?? [schema]
}

const wantsDay = ({ format }: Schema): boolean => format === 'date'

function wantsOnlyStrings(branches: readonly Schema[]): boolean {
  const types = branches.flatMap(typesOf).filter((type) => type !== 'null')
  return types.length > 0 && types.every((type) => type === 'string')
}
