import { allColumns } from '../../core/query/tree.js'
import type { ObjectReading, Reading, SourceRequest } from '../../core/rows/row-source.js'
import type { SourceKeys } from '../../core/rows/source-keys.js'
import type { ReadOptions } from '../read/read-options.js'
import { compileQuery } from '../sql/compile-query.js'
import type { Row } from '../wire/row-decoder.js'
import { badKeyset } from './check-options.js'
import { type CompileRead, kyselyObjects, openKyselyRows } from './kysely-read.js'
import { kyselySource } from './kysely-source.js'
import type { QueryChannel } from './query-channel.js'

/** The options of `keyset()`, once they have been checked. */
interface Keyset extends Pick<ReadOptions, 'after' | 'pageSize' | 'snapshot'> {
  orderBy: readonly string[]
  limit?: number
  signal?: AbortSignal
}

export function openKeyset(
  channel: QueryChannel,
  keyset: Keyset,
  request: SourceRequest,
): Promise<Reading | ObjectReading> {
  return openKyselyRows(channel, compilerOf(channel, keyset), request)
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
  { orderBy, after, limit, pageSize, snapshot }: Keyset,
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
    return { selection, options: { after, pageSize, snapshot }, effect }
  }
}
