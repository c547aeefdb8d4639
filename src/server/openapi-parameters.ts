// The parameters that the OpenAPI document's operations share.

import { WEEKDAYS } from '../../core/query/tree.js'
import { IMPORT_PARAMETERS, STREAM_PARAMETERS } from '../../core/query/pairs.js'
import { DATE_WAYS } from '../../db/import/conventions.js'
import { BYTES_WAYS, DURATION_UNITS } from '../../db/import/value-options.js'
import { FORMATS } from '../formats/index.js'

export const text = { type: 'string' }
export const count = { type: 'integer', minimum: 0 }
export const parameter = (
  name: string,
  description: string,
  schema: object = text,
  place = 'query',
): object => ({ name, in: place, description, schema })
const oneOf = (...values: string[]): object => ({ ...text, enum: values })

const PREFERENCES =
  '`snapshot`, `timezone=NAME`, `count=exact`, `count=planned` or `count=estimated`.'

const PARAMETERS = Object.fromEntries(
  (
    [
      [
        'select',
        'Columns, as in `id,name:title,total::text`. Aggregates and buckets, as in ' +
          '`month:created_at.trunc(month),total.sum(),count()`. Related tables, nested as in ' +
          '`customers(name)` and `addresses!billing_id!inner(*)`, or spread as in ' +
          '`...customers(name)`. `GET /tables` lists relationships and computed columns.',
      ],
      ['order', 'As in `created_at.desc,id`, or by an embedded row as in `customers(name)`.'],
      [
        '_order',
        'Send the rows in no particular order, which is fastest. It cannot go with `order`, ' +
          '`offset` or `_after`.',
        oneOf('any'),
      ],
      ['limit', 'The most rows to send.', count],
      ['offset', 'Rows to skip.', count],
      ['or', 'Conditions of which one must hold, as in `(id.lt.5,id.gt.90)`.'],
      ['and', 'Conditions that must all hold.'],
      ['_having', 'Conditions on the output of groups, as in `(revenue.gt.100,orders.gte.5)`.'],
      ['_distinct', 'Whether to send equal rows only once.', { type: 'boolean' }],
      ['_fill', 'Whether to send the time buckets without rows too.', { type: 'boolean' }],
      ['_week_start', 'The day on which `trunc(week)` starts.', oneOf(...WEEKDAYS)],
      ['_format', 'Wins over `Accept`.', oneOf(...FORMATS.map(({ name }) => name))],
      ['_after', 'The last row received, as JSON, or its key values as a JSON array.'],
      ['_download', 'Save the body as a file of this name.'],
      [
        '_csv',
        '`raw` turns off the guard against formulas. `excel` adds a byte order mark.',
        oneOf('raw', 'excel'),
      ],
      [
        '_numbers',
        'In xlsx, Parquet and Arrow: `money` and a `numeric` with no scale as text, or as numbers.',
        oneOf('exact', 'native'),
      ],
      ['_tz', 'The time zone of timestamps, filters and buckets, such as `Europe/Paris`.'],
      ['_max_age', 'Accept a result that is up to so many seconds old.', { type: 'number' }],
      ['_schema', 'One of the served schemas, for any read. Wins over `Accept-Profile`.'],
      ['_snapshot', 'The id of a snapshot, to read the rows as they were at its moment.'],
      [
        '_watch',
        'Send the whole result whenever it has changed, looking every so many seconds.',
        { type: 'number' },
      ],
      ['_poll', 'Send what is new in a watch or a live stream, and end.', oneOf('true')],
      ['_from', 'Whether to send the rows that are there first.', oneOf('start', 'now')],
      ['_path', 'Where the array is, in a JSON object.'],
      ['_encoding', 'The encoding of the file, such as `windows-1250`.'],
      ['_dates', 'How to read 03/04/2024, or a date that is a number.', oneOf(...DATE_WAYS)],
      ['_round', 'Whether to round digits that a column does not keep.', { type: 'boolean' }],
      ['_durations', 'The unit of an interval that is a number.', oneOf(...DURATION_UNITS)],
      ['on_conflict', 'The unique key that tells duplicates, if it is not the primary key.'],
      ['_bytes', 'How bytes are written.', oneOf(...BYTES_WAYS)],
      ['_zones', 'The offsets of abbreviated zones, as in `IST:+05:30,CST:-06:00`.'],
      ['_decimal', 'The decimal mark.', oneOf('point', 'comma')],
      ['columns', 'The only fields to take, as in `id,name`.'],
      ['_null', 'The word that stands for NULL in CSV, such as `NA`.'],
      ['_delimiter', 'One character, `tab` or `space`.'],
      ['_quoting', 'How cells are quoted.', oneOf('double', 'backslash', 'none', 'copy')],
      ['_header', 'Where the CSV header is.', oneOf('first', 'repeated', 'none')],
      ['_index', 'Leaves out a first cell that the header does not name.', oneOf('skip')],
      ['_footer', 'How many rows at the end to leave out.', count],
      ['_blank', 'What a row of empty cells is.', oneOf('skip', 'null')],
      ['n', 'The most parts to make.', { type: 'integer', minimum: 1, maximum: 256, default: 8 }],
      [
        'Prefer',
        `${PREFERENCES} For an import, \`resolution=merge-duplicates\` or \`resolution=ignore-duplicates\`.`,
        text,
        'header',
      ],
      ['Range', 'The first and last row to send, counted from 0, as in `0-9`.', text, 'header'],
      ['Last-Event-ID', 'The id of the last event received.', text, 'header'],
    ] as Parameters<typeof parameter>[]
  ).map((row) => [row[0], parameter(...row)]),
)

/** By name. */
export function sharedParameters(allowImport: boolean): Record<string, object> {
  if (allowImport) return PARAMETERS
  const isForReads = (name: string): boolean =>
    STREAM_PARAMETERS.includes(name) || !IMPORT_PARAMETERS.includes(name)
  const forReads = Object.entries(PARAMETERS).filter(([name]) => isForReads(name))
  return {
    ...Object.fromEntries(forReads),
    Prefer: parameter('Prefer', PREFERENCES, text, 'header'),
  }
}
