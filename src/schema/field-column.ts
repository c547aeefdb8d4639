import type { Column } from '../../core/rows/row-layout.js'
import type { RowSchema } from './serializer-types.js'

const TEXT = { oid: 25, name: 'text' }
const TEXT_ARRAY = { oid: 1009, name: '_text', structured: true }
/** Each holds values that those after it do not. */
const SCALAR_TYPES = [
  TEXT,
  { oid: 701, name: 'float8' },
  { oid: 20, name: 'int8' },
  { oid: 16, name: 'bool' },
]

/**
 * What is known of a field's type before its values, for a format whose columns have types.
 * `read` is the query's column of that name, if there is one.
 */
export function fieldColumn(name: string, read: Column | undefined, rows?: RowSchema): Column {
  if (read?.type) {
    if (!rows?.ruleFor(read).asString) return read
    return { name, type: read.type.structured ? TEXT_ARRAY : TEXT }
  }
  const type = SCALAR_TYPES.find((candidate) => {
    const rule = rows?.ruleFor({ name, type: candidate })
    return rule?.suitsWire && !rule.asString
  })
  // A field that allows strings may hold dates, bytes or anything at all.
  return type === TEXT ? { name } : { name, type }
}
