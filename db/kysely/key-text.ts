import { RESTORE_OUTPUT, SAVED_OUTPUT, SET_OUTPUT } from '../connection/local-settings.js'
import { type OrderTerm, textOf } from '../sql/selection.js'

/** The usual types of a key, whose statements need not be any longer. */
const ALWAYS_EXACT = ['int2', 'int4', 'int8', 'numeric', 'uuid', 'bool']
/** Under other settings, floats are rounded, and a zone is named by an ambiguous abbreviation. */
const OUTPUT_IS_EXACT = `(select current_setting('extra_float_digits')::int > 0
  and starts_with(current_setting('DateStyle'), 'ISO'))`

/**
 * Text that PostgreSQL reads back as the same value, whatever the session's settings. Those must
 * hold for the driver's columns, so where they will not do, they are changed for each key alone.
 */
export function textOfTerm({ sql, type }: OrderTerm): string {
  if (type.category === 'D') return `to_json(${sql}) #>> '{}'`
  if (ALWAYS_EXACT.includes(type.name) || type.category === 'S') return textOf(sql)
  const steps = `concat(${SET_OUTPUT}), ${textOf('given.value')} as text, concat(${RESTORE_OUTPUT})`
  const given = `(select ${sql} as value offset 0) as given`
  const exact = `(select text from (select ${steps} from ${given}, ${SAVED_OUTPUT} offset 0) as steps)`
  return `case when ${OUTPUT_IS_EXACT} then ${textOf(sql)} else ${exact} end`
}
