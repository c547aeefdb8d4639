import { errorAt } from '../../core/query/place.js'
import type { Aggregate, AggregateName } from '../../core/query/tree.js'
import type { Digits } from '../../core/rows/row-layout.js'
import { type ColumnType, comparable, describeTyped, INT8 } from '../catalog/column-types.js'
import { TRIAL_OF_SELECT } from '../connection/callers-mistake.js'
import { databaseCause } from '../connection/database-errors.js'
import { compileCast } from './casts.js'
import type { Compilation } from './compilation.js'
import { forComparison } from './compile-field.js'
import type { Expression } from './selection.js'

/** What `count()` counts. */
export const EVERY_ROW: Expression = { sql: '1::int8', type: INT8, nullable: false }

const EXACT_NUMBERS = ['int2', 'int4', 'int8', 'numeric', 'money']
const FLOATS = ['float4', 'float8']
const ADDING: readonly AggregateName[] = ['sum', 'avg', 'stddev']
/** The most digits that the decimals of Arrow and Parquet have. */
const SUM_PRECISION = 38
/** No function of that name takes the type, several do, or it has no equality. */
const NO_SUCH_FUNCTION = ['42883', '42725']

const SQL_OF: Record<AggregateName, (value: Expression, aggregate: Aggregate) => string> = {
  count: ({ sql }) => (sql === EVERY_ROW.sql ? 'count(*)' : `count(${sql})`),
  count_distinct: (value) => `count(distinct ${forComparison(value).sql})`,
  // Of all these, only `sum` would add `real` values in single precision.
  sum: ({ sql, type }) => (type.name === 'float4' ? `sum((${sql})::float8)` : `sum(${sql})`),
  avg: (value) => `avg(${asNumber(value)})`,
  stddev: (value) => `stddev_samp(${asNumber(value)})`,
  median,
  percentile: (value, { fraction }) => percentile(value, fraction as number),
  min: (value) => extreme('min', value),
  max: (value) => extreme('max', value),
}

export async function compileAggregate(
  value: Expression,
  aggregate: Aggregate,
  compilation: Compilation,
): Promise<Expression> {
  const { name, cast } = aggregate
  const type = await resultType(value.type, aggregate, compilation)
  const result = {
    sql: SQL_OF[name](value, aggregate),
    type:
      type.name === 'numeric'
        ? { ...type, findDigits: () => resultDigits(value.type, name) }
        : type,
    nullable: name !== 'count' && name !== 'count_distinct',
  }
  return cast === undefined ? result : compileCast(result, cast, compilation)
}

/** A sum of floats depends on the order of its terms, which may be another each time. */
export function isRepeatable({ type }: Expression, { name }: Aggregate): boolean {
  return !(FLOATS.includes(type.name) && ADDING.includes(name))
}

/** PostgreSQL can add and compare `money`, and no more. */
function asNumber({ sql, type }: Expression): string {
  return type.name === 'money' ? `(${sql})::numeric` : sql
}

function percentile(value: Expression, fraction: number): string {
  return `percentile_cont(${fraction}) within group (order by ${asNumber(value)})`
}

/** `percentile_cont` would round exact numbers to floats. */
function median(value: Expression): string {
  const { sql, type } = value
  if (!EXACT_NUMBERS.includes(type.name)) return percentile(value, 0.5)
  const middle = (direction: string): string =>
    `(percentile_disc(0.5) within group (order by ${sql} ${direction}))::numeric`
  return `trim_scale((${middle('asc')} + ${middle('desc')}) * 0.5)`
}

/** Off the search path, an extension's type would get the `min` and `max` of text. */
function extreme(name: string, { sql, type }: Expression): string {
  const schema = type.operators?.['>']
  return `${schema ? `${schema}.` : ''}${name}(${comparable(sql, type)})`
}

/** A sum, a minimum and a maximum have no more decimals than their values. */
async function resultDigits(of: ColumnType, name: AggregateName): Promise<Digits | undefined> {
  if (name === 'min' || name === 'max') return of.findDigits?.()
  if (name !== 'sum') return undefined
  if (of.name === 'int8') return { precision: SUM_PRECISION, scale: 0 }
  const digits = await of.findDigits?.()
  if (!digits) return undefined
  const scale = Math.max(digits.scale, 0)
  return { precision: Math.max(digits.precision - digits.scale + scale, SUM_PRECISION), scale }
}

async function resultType(
  type: ColumnType,
  aggregate: Aggregate,
  { executor, signal }: Compilation,
): Promise<ColumnType> {
  const { name, place } = aggregate
  if (name === 'count') return INT8
  const trial = SQL_OF[name]({ sql: `(null::${type.sql})`, type, nullable: true }, aggregate)
  try {
    const [result] = await describeTyped(
      executor,
      { sql: `select ${trial}`, callerInput: TRIAL_OF_SELECT },
      signal,
    )
    return result.type
  } catch (error) {
    if (!NO_SUCH_FUNCTION.includes(databaseCause(error)?.code ?? '')) throw error
    const cast = ['min', 'max', 'count_distinct'].includes(name) ? 'text' : 'numeric'
    throw errorAt(place, `${name}() does not take values of type ${type.name}`, {
      hint: `Cast them first, as in column::${cast}.${name}().`,
    })
  }
}
