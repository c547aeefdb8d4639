// PostgreSQL makes the JSON of embedded rows, from a subquery whose columns have the fields' names.

import pg from 'pg'
import { shown } from '../../core/errors.js'
import { errorAt, type Place } from '../../core/query/place.js'
import { identifier } from '../catalog/identifier.js'
import type { Expression, OutputColumn } from './selection.js'
import { rendered } from './time-zone.js'

/** PostgreSQL cuts a longer name short. */
export const MAX_NAME_BYTES = 63

/** The select list of that subquery. `place` is the embed's. */
export function fieldList(
  columns: readonly OutputColumn[],
  place: Place,
  zone: string | undefined,
): string {
  const fields = columns.map((column) => {
    if (Buffer.byteLength(column.name) > MAX_NAME_BYTES || column.name.includes('\0')) {
      throw errorAt(place, `an embedded field cannot be named ${shown(column.name)}`, {
        hint: `Give it an alias of at most ${MAX_NAME_BYTES} bytes.`,
      })
    }
    return `${forJson(column, zone)} as ${identifier(column.name)}`
  })
  return fields.join(', ')
}

/** A value of which `to_json` makes, in any zone, what it makes of `value` in the request's. */
export function forJson({ sql, type }: Expression, zone: string | undefined): string {
  if (!type.zoned || zone !== undefined) return sql
  if (type.name === 'timestamptz') return instantInUtc(sql)
  return rendered(sql, type, (value) => `to_json(${value})`, zone)
}

/** Several times as fast as a switch of the zone. `infinity` has no space, and `BC` comes last. */
function instantInUtc(sql: string): string {
  const text = `(${sql} at time zone 'UTC')::text`
  const [parts, joined] = [String.raw`^(\S+) (\S+)`, String.raw`\1T\2+00:00`].map(pg.escapeLiteral)
  return `case when ${sql} >= '0001-01-01 00:00+00' and ${sql} < 'infinity'
    then replace(${text}, ' ', 'T') || '+00:00'
    else regexp_replace(${text}, ${parts}, ${joined}) end`
}

/** An aggregate like `json_agg`, but without spaces, and `[]` for no rows. */
export function jsonArrayOf(sql: string): string {
  const items = `string_agg(coalesce(to_json(${sql})::text, 'null'), ',')`
  return `concat('[', ${items}, ']')::json`
}
