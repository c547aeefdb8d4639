import { allColumns } from '../../core/query/tree.js'
import type { ObjectReading, Reading, SourceRequest } from '../../core/rows/row-source.js'
import type { TransformNeeds } from '../../core/rows/row-stream.js'
import { SourceKeys } from '../../core/rows/source-keys.js'
import type { ReadOptions } from '../read/read-options.js'
import { readBytesOnce, withFreshRetry } from '../read/read-rows.js'
import { compileQuery } from '../sql/compile-query.js'
import type { Row } from '../wire/row-decoder.js'
import { badKeyset } from './check-options.js'
import { accessOf, type CompileRead, kyselyObjects, openKyselyRows } from './kysely-read.js'
import { kyselySource } from './kysely-source.js'
import type { QueryChannel } from './query-channel.js'

/** The options of `keyset()`, once they have been checked. */
interface Keyset extends Pick<ReadOptions, 'after' | 'pageSize' | 'snapshot' | 'count'> {
  orderBy: readonly string[]
  limit?: number
  signal?: AbortSignal
}

export async function openKeyset(
  channel: QueryChannel,
  keyset: Keyset,
  request: SourceRequest,
): Promise<Reading | ObjectReading> {
  const compile = compilerOf(channel, { ...keyset, count: request.count() })
  return withinLimit(await openKyselyRows(channel, compile, request), keyset)
}

/** The rows that `execute()` would give, for a transform. */
export async function openKeysetObjects(
  channel: QueryChannel,
  keyset: Keyset,
  request: SourceRequest,
  { isOneToOne, fromStart, takesPosition }: TransformNeeds & { takesPosition: boolean },
): Promise<ObjectReading> {
  const { signal, objectLayout: layout } = request
  const after = fromStart ? undefined : keyset.after
  const access = await accessOf(channel)
  // A read of no rows gives the columns, the key and the count.
  const count = isOneToOne && !fromStart ? request.count() : undefined
  const described = compilerOf(channel, { ...keyset, after, count })
  const { executor } = access
  const { read, chunks, columns, key, total } = await withFreshRetry(executor, async () => {
    const read = await described(executor, signal)
    const noRows = { layout, signal, maxRows: 0 }
    return { read, ...(await readBytesOnce(executor, async () => read, noRows)) }
  })
  await chunks.close()

  // A client that resumes says how many items it has had, which lowers the limit if they are rows.
  const countsRows = isOneToOne && !read.effect.isUnknown
  const hadRows = countsRows && !fromStart ? (request.rowsSoFar ?? 0) : 0
  const limit = keyset.limit === undefined ? undefined : Math.max(0, keyset.limit - hadRows)
  const keys = takesPosition ? new SourceKeys(countsRows ? undefined : limit) : undefined
  const compile = compilerOf(channel, { ...keyset, after, limit })
  const reading = {
    columns,
    total,
    keys,
    key: takesPosition ? key : undefined,
    limit: countsRows ? keyset.limit : undefined,
    resumed: takesPosition ? after !== undefined : undefined,
    batches: kyselyObjects(channel, compile, signal, keys, access),
    close: async () => {},
  }
  return withinLimit(reading, keyset)
}

/** The limit is the route's and not the caller's, so to the caller there are no further rows. */
function withinLimit<T extends Reading | ObjectReading>(reading: T, { limit }: Keyset): T {
  if (reading.total && limit !== undefined) reading.total.rows = Math.min(reading.total.rows, limit)
  return reading
}

export function keysetObjects(
  channel: QueryChannel,
  keyset: Keyset,
  keys: SourceKeys | undefined,
): AsyncGenerator<Row[]> {
  return kyselyObjects(channel, compilerOf(channel, keyset), keyset.signal, keys)
}

function compilerOf(
  channel: QueryChannel,
  { orderBy, after, limit, pageSize, snapshot, count }: Keyset,
): CompileRead {
  return async (executor, signal) => {
    if (orderBy.length === 0) throw badKeyset('keyset() needs at least one column in orderBy.')
    if (snapshot && !executor.stream) {
      throw badKeyset(
        'The snapshot option needs a database from createDb() or RowstreamDialect.',
        'Or read in a repeatable read transaction.',
      )
    }
    const { source, order, effect } = await kyselySource(executor, channel, orderBy, signal)
    const tree = { select: [allColumns()], where: [], order, limit }
    const selection = await compileQuery(executor, source, () => tree, signal)
    return { selection, options: { after, pageSize, snapshot, count }, effect }
  }
}
