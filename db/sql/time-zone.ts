// Statements run in the database's own time zone, so that views, reports, policies and users'
// queries mean what they mean in psql. What a URL says and what is written are in UTC. This file
// has the ways to step into UTC for just those.
//
// An executor that has a zone runs all of each statement in it, so there is nothing to step into. Each
// `zone` here is that of the executor which will run the SQL.

import pg from 'pg'
import type { ColumnType } from '../catalog/column-types.js'
import { eachRow, type Executor } from '../connection/executor.js'
import { setLocal } from '../connection/local-settings.js'

/**
 * SQL for `convert(value)` evaluated in UTC, while `value` itself is evaluated in the database's
 * zone. It switches the zone and back for each row, so it is only for what has no plainer way. Each
 * `offset 0` keeps the steps in their order.
 */
function inUtc(value: string, convert: (value: string) => string): string {
  const given = `select ${value} as value, pg_catalog.current_setting('TimeZone') as zone offset 0`
  const steps = `${setLocal('TimeZone', "'UTC'")}, ${convert('given.value')} as result, ${setLocal('TimeZone', 'given.zone')}`
  return `(select converted.result from (select ${steps} from (${given}) as given offset 0) as converted)`
}

/** `convert(value)` as it comes out in the request's zone. */
export function rendered(
  value: string,
  type: ColumnType,
  convert: (value: string) => string,
  zone: string | undefined,
): string {
  return type.zoned && zone === undefined ? inUtc(value, convert) : convert(value)
}

/** The instant of a `timestamp`, or the `timestamp` of an instant. */
export function atZone(sql: string, zone: string): string {
  return `(${sql} at time zone ${pg.escapeLiteral(zone)})`
}

const WALL_CLOCK_TYPES = ['date', 'time', 'timestamp']

/**
 * `cast(value as name)` as it comes out in the request's zone. `to` is the type that `name` stands
 * for.
 */
export function castInZone(
  value: string,
  from: ColumnType,
  name: string,
  to: ColumnType,
  zone: string | undefined,
): string {
  const cast = (sql: string): string => `cast(${sql} as ${name})`
  if (zone !== undefined || from.oid === to.oid || !(from.zoned || to.zoned)) return cast(value)
  if (from.name === 'timestamptz' && WALL_CLOCK_TYPES.includes(to.name)) {
    return cast(`${value} at time zone 'UTC'`)
  }
  return inUtc(value, cast)
}

/** Text from a URL, which PostgreSQL is to read as a value of a type. */
export interface GivenValue {
  text: string
  type: ColumnType
  /** Whether it is an array of such values. */
  array?: boolean
  /** Set for an instant that SQL takes as a `timestamp`, on the clock of this zone. */
  clockZone?: string
  /** Where in the request it stands. */
  label: string
}

const ISO_MOMENT =
  /^\d{4}-\d\d-\d\d(?<clock>[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?<offset>Z|[+-]\d\d(?::?\d\d){0,2})?)?$/
const RELATIVE = /now|today|tomorrow|yesterday/i

/** Whether it means something else at another moment. */
export function isRelative({ text, type }: GivenValue): boolean {
  return (type.temporal || type.zoned) && RELATIVE.test(text)
}

/**
 * The values as texts that mean, in the executor's statements, what they mean in the request's zone.
 * Only unusual spellings cost a round trip.
 */
export async function spelledForAnyZone(
  executor: Executor,
  values: readonly GivenValue[],
  signal?: AbortSignal,
): Promise<string[]> {
  const texts = values.map((value) => spelledAtSight(value, executor.zone))
  const statements = values.flatMap(({ text, type, array, clockZone, label }, index) => {
    if (texts[index] !== undefined) return []
    const spell = (value: string): string => {
      const typed = `${value}::${type.sql}${array ? '[]' : ''}`
      return `concat(${clockZone === undefined ? typed : atZone(typed, clockZone)})`
    }
    const sql = `select ${executor.zone === undefined ? inUtc('$1::text', spell) : spell('$1::text')} as spelled`
    return [
      {
        sql,
        values: [text],
        callerInput: { label, readsNoRows: true },
        sink: eachRow(([spelled]) => {
          texts[index] = spelled as string
        }),
      },
    ]
  })
  if (statements.length > 0) await executor.run(statements, { signal })
  return texts as string[]
}

function spelledAtSight(value: GivenValue, zone: string | undefined): string | undefined {
  const { text, type, array } = value
  if (isRelative(value) || value.clockZone !== undefined) return undefined
  if (!type.zoned || zone !== undefined) return text
  const parts = type.name === 'timestamptz' && !array ? ISO_MOMENT.exec(text)?.groups : undefined
  if (!parts) return undefined
  if (parts.offset) return text
  return parts.clock ? `${text}+00` : `${text} 00:00+00`
}
