import type { FastifyRequest } from 'fastify'
import { RowstreamError, shown } from '../../core/errors.js'
import { choiceValue, onlyValue } from '../../core/query/pairs.js'
import type { ExpectedField } from '../../db/import/upload.js'
import { type Quoting, QUOTINGS } from '../formats/csv/splitter.js'
import { guardsFormulas, queryPairs } from '../plugin/query-string.js'
import { FieldNames } from './field-names.js'

/** How an upload is cut into records. What the sender has not said is `undefined`. */
export interface ReadingOptions {
  fields: readonly ExpectedField[]
  expected: FieldNames
  /** A table takes only objects, and no field but its own. A handler may take anything. */
  intoTable: boolean
  /** The only fields to take, spelled as expected. */
  columns: readonly string[] | undefined
  path: string[] | undefined
  guarded: boolean
  delimiter: string | undefined
  quoting: Quoting | undefined
  header: 'first' | 'repeated' | 'none' | undefined
  /** Whether each row starts with a cell that the header has no name for. */
  skipsIndex: boolean
  /** How many rows at the end are not data. */
  footer: number | undefined
  /** What a row of empty cells is. */
  blank: 'skip' | 'null' | undefined
  nullWord: string | undefined
  maxLength: number
  note(text: string): void
}

const MAX_FOOTER_ROWS = 100
const NAMED_DELIMITERS = new Map([
  ['tab', '\t'],
  ['\\t', '\t'],
  ['space', ' '],
])
/** In quotes, as postgrest-js sends it, or bare. */
const LISTED_NAME = /\s*(?:"((?:[^"\\]|\\.)*)"\s*|([^,]+))(?:,|$)/gsy

export function readingOptions(
  request: FastifyRequest,
  fields: readonly ExpectedField[],
  intoTable: boolean,
): Omit<ReadingOptions, 'maxLength' | 'note'> {
  const pairs = queryPairs(request)
  const expected = new FieldNames(fields.map(({ name }) => name))
  // Having no underscore, the parameter is an application's own on its routes.
  const columns = intoTable ? onlyValue(pairs, 'columns') : undefined
  const quoting = choiceValue(pairs, '_quoting', QUOTINGS)
  const isCopyText = quoting === 'copy'
  return {
    fields,
    expected,
    intoTable,
    columns: columns === undefined ? undefined : columnsOf(columns, expected),
    path: onlyValue(pairs, '_path')?.split('.'),
    guarded: guardsFormulas(request) && !isCopyText,
    delimiter: delimiterOf(onlyValue(pairs, '_delimiter') ?? (isCopyText ? 'tab' : undefined)),
    quoting,
    header: choiceValue(pairs, '_header', ['first', 'repeated', 'none']),
    skipsIndex: choiceValue(pairs, '_index', ['skip']) !== undefined,
    footer: footerOf(onlyValue(pairs, '_footer')),
    blank: choiceValue(pairs, '_blank', ['skip', 'null']),
    nullWord: onlyValue(pairs, '_null')?.replace(/^""$/, '') ?? (isCopyText ? '\\N' : undefined),
  }
}

function columnsOf(list: string, expected: FieldNames): string[] {
  const matches = [...list.matchAll(LISTED_NAME)]
  if (list === '' || matches.map(([whole]) => whole).join('') !== list) {
    throw new RowstreamError('BAD_QUERY', 'columns must be a list of names, as in columns=id,name.')
  }
  const names = matches.map(([, quoted, bare]) => {
    const name = quoted?.replace(/\\(.)/gs, '$1') ?? bare.trim()
    const known = expected.match(name)
    if (known !== undefined) return known
    throw new RowstreamError(
      'UNKNOWN_COLUMN',
      `columns names ${shown(name)}, but the table has no such column.`,
    )
  })
  if (new Set(names).size === names.length) return names
  throw new RowstreamError('BAD_QUERY', 'columns names a column twice.')
}

function delimiterOf(given: string | undefined): string | undefined {
  if (given === undefined) return undefined
  const delimiter = NAMED_DELIMITERS.get(given) ?? given
  if (/^[^"\\\r\n]$/.test(delimiter)) return delimiter
  throw new RowstreamError(
    'BAD_QUERY',
    `_delimiter must be "tab", "space" or one character that is no quote, backslash or line end, ` +
      `not ${shown(given)}.`,
  )
}

function footerOf(given: string | undefined): number | undefined {
  if (given === undefined) return undefined
  if (/^\d+$/.test(given) && Number(given) <= MAX_FOOTER_ROWS) return Number(given)
  throw new RowstreamError(
    'BAD_QUERY',
    `_footer must be a number of rows up to ${MAX_FOOTER_ROWS}, not ${shown(given)}.`,
  )
}
