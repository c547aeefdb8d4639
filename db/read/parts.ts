import type { Table } from '../catalog/tables.js'
import { RowstreamError, shown } from '../../core/errors.js'
import { eachRow, type Link } from '../connection/link.js'
import { textOf } from './result-shape.js'
import { whereClause } from '../sql/selection.js'
import { onlyValue, type QueryPairs } from '../query/parse-query.js'
import { tableRelation } from '../query/relation.js'
import { selectFrom } from '../query/select-from.js'
import { rendered } from '../sql/time-zone.js'

const DEFAULT_PARTS = 8
const MAX_PARTS = 256
const SAMPLE_ROWS = 30_000
/** A longer value would not leave room in a URL. */
const MAX_CUT_LENGTH = 500

/**
 * Queries whose rows, in sequence, are those of `pairs`; `n` among them says how many at most. They are ranges of the
 * order's first column, cut by a sample. The sample decides only how even they are.
 */
export async function splitQuery(
  link: Link,
  table: Table,
  pairs: QueryPairs,
  signal?: AbortSignal,
): Promise<QueryPairs[]> {
  // A table may have a column `n`; a filter on it has an operator and a dot.
  const isCount = ([name, value]: QueryPairs[number]): boolean =>
    name === 'n' && !/^[a-z].*\./.test(value)
  const count = partCount(onlyValue(pairs.filter(isCount), 'n'))
  const query = pairs.filter((pair) => !isCount(pair))
  const {
    from,
    where,
    parameters,
    blame,
    order: [first],
    unique,
    limit,
    offset,
  } = await selectFrom(link, tableRelation(table), query, signal)
  if (
    !unique ||
    count === 1 ||
    limit !== undefined ||
    offset ||
    first.type.structured ||
    onlyValue(query, '_after')
  )
    return [query]

  const percent = `(select least(100, ${100 * SAMPLE_ROWS} / greatest(reltuples, 1)) from pg_class where oid = ${table.oid})`
  const sample = `select ${first.sql} as value, ntile(${count - Number(first.nullable)}) over (order by ${first.sql}) as tile
    from ${from} tablesample system (${percent})${whereClause([...where, `${first.sql} is not null`])}`
  const starts: string[] = []
  const sql = `select distinct on (tile) ${rendered('sample.value', first.type, textOf)} from (${sample}) as sample where tile > 1 order by tile, value`
  await link.run(
    [{ sql, ...parameters, blame, sink: eachRow(([start]) => starts.push(start as string)) }],
    { signal },
  )

  const cuts = [...new Set(starts)].filter((cut) => cut.length <= MAX_CUT_LENGTH)
  if (cuts.length === 0) return [query]
  const ranges = [undefined, ...cuts].map((start, index) => [
    start !== undefined && `gte.${start}`,
    index < cuts.length && `lt.${cuts[index]}`,
  ])
  if (first.descending) ranges.reverse()
  if (first.nullable) ranges[first.nullsFirst ? 'unshift' : 'push'](['is.null'])
  return ranges.map((tests) => [
    ...query,
    ...tests.filter((test) => test !== false).map((test) => [first.spelling, test] as const),
  ])
}

function partCount(text = String(DEFAULT_PARTS)): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_PARTS) return Number(text)
  throw new RowstreamError(
    'BAD_QUERY',
    `n must be a whole number from 1 to ${MAX_PARTS}, not ${shown(text)}.`,
  )
}
