// What a schema asks of the columns of a query. A column's type is known before its first value,
// so most of a schema can be settled once and need not be applied to each row.

import { LRUCache } from 'lru-cache'
import type { Column } from '../../core/rows/row-layout.js'
import { ExactDate } from '../../core/json/exact-date.js'
import type { FieldRule, ItemSerializer, RowSchema } from './serializer-types.js'

const MAX_REMEMBERED_RULES = 500
let schemasMade = 0

export function rowSchema({ ruleFor, needed, selected }: Omit<RowSchema, 'id'>): RowSchema {
  const rules = new LRUCache<string, FieldRule>({ max: MAX_REMEMBERED_RULES })
  let ofSelected: ItemSerializer | undefined
  return {
    id: schemasMade++,
    needed,
    ruleFor(column) {
      const key = `${column.type?.oid} ${column.type?.name} ${column.name}`
      const rule = rules.get(key) ?? ruleFor(column)
      rules.set(key, rule)
      return rule
    },
    selected() {
      ofSelected ??= selected()
      return ofSelected
    },
  }
}

/** The rule of several schemas that apply one after another. */
export function jointRule(rules: readonly FieldRule[]): FieldRule {
  const [{ asString, asDate }] = rules
  return {
    suitsWire: rules.every((rule) => rule.suitsWire && !rule.asString === !asString),
    asString,
    asDate,
    check: (value) => rules.forEach((rule) => rule.check?.(value)),
    checksOnlyNull: rules.every((rule) => !rule.check || rule.checksOnlyNull),
  }
}

/** What `to_json` makes of a column. `long` and `numeric` are those that `pg` gives as strings. */
type ValueKind =
  'integer' | 'long' | 'numeric' | 'float' | 'boolean' | 'date' | 'moment' | 'string' | 'any'

const KINDS = new Map<string | undefined, ValueKind>([
  ['int2', 'integer'],
  ['int4', 'integer'],
  ['int8', 'long'],
  ['numeric', 'numeric'],
  ['float4', 'float'],
  ['float8', 'float'],
  ['bool', 'boolean'],
  ['date', 'date'],
  ['timestamp', 'moment'],
  ['timestamptz', 'moment'],
  ['json', 'any'],
  ['jsonb', 'any'],
])

export function valueKind({ type }: Column): ValueKind {
  if (!type || type.structured) return 'any'
  return KINDS.get(type.name) ?? 'string'
}

/** That of an array's elements, or else of the column itself. */
export function elementKind(column: Column): ValueKind {
  const name = column.type?.name
  return name?.startsWith('_') ? (KINDS.get(name.slice(1)) ?? 'any') : valueKind(column)
}

export const isExactNumber = (kind: ValueKind): boolean => kind === 'long' || kind === 'numeric'

/** The `Date` of a time as `to_json` spells it. */
export function dateOf(json: string): Date {
  return new ExactDate(json.replace(/(?<=\d)T/, ' ').replace('+00:00', '+00'))
}
