import { RowstreamError, shown } from '../../core/errors.js'
import { type ColumnType, describeTyped, digitsOf, TYPES_INSIDE } from '../catalog/column-types.js'
import { TRIAL_OF_SELECT } from '../connection/callers-mistake.js'
import { type Executor, queryJson } from '../connection/executor.js'
import type { Compilation } from './compilation.js'
import type { Expression } from './selection.js'
import { castInZone } from './time-zone.js'

/**
 * A table's row type would show its columns, and `regclass` and its kin the names of tables and
 * roles, all without a grant. So a type that holds one of them is refused, in the same words as one
 * that does not exist.
 */
const IS_CASTABLE = `
  select to_json(exists (
    select from pg_type t
    where t.oid = to_regtype($1) and not exists (
      select from ${TYPES_INSIDE} as part left join pg_class on pg_class.oid = part.typrelid
      where relkind <> 'c'
        or part.typnamespace = 'pg_catalog'::regnamespace and part.typname ~ '^(reg|aclitem)'
    )))::text`

export async function compileCast(
  value: Expression,
  name: string,
  compilation: Compilation,
): Promise<Expression> {
  const { executor, signal, zone } = compilation
  compilation.casts = true
  const type = await castTarget(executor, name, signal)
  return { sql: castInZone(value.sql, value.type, name, type, zone), type, nullable: true }
}

/**
 * The type that a cast in `select` names, if a request may use it. `name` is a `TypeName`.
 */
function castTarget(executor: Executor, name: string, signal?: AbortSignal): Promise<ColumnType> {
  return executor.cache.get(`cast ${executor.role}\0${name}`, async () => {
    const castable = await queryJson<boolean>(
      executor,
      { sql: IS_CASTABLE, values: [name], callerInput: TRIAL_OF_SELECT },
      { signal, disable: ['jit'] },
    )
    if (!castable) {
      const hint =
        "A cast cannot be to a table's row type, or to a type that names parts of the database, such as regclass."
      throw new RowstreamError(
        'BAD_QUERY',
        `In select: there is no type ${shown(name)} to cast to.`,
        { hint },
      )
    }
    const [{ type, modifier }] = await describeTyped(
      executor,
      { sql: `select null::${name}`, callerInput: TRIAL_OF_SELECT },
      signal,
    )
    return type.name === 'numeric' ? { ...type, findDigits: async () => digitsOf(modifier) } : type
  })
}
