// What `keyset()` and `expose()` share: the executor that a query can have, and the way of its rows
// past its plugins.

import { RowstreamError } from '../../core/errors.js'
import type { ObjectReading, Reading, SourceRequest } from '../../core/rows/row-source.js'
import type { SourceKeys } from '../../core/rows/source-keys.js'
import { lazy } from '../../core/waiting/lazy.js'
import { isJson } from '../catalog/column-types.js'
import { type Executor, PoolExecutor } from '../connection/executor.js'
import { FreshCache } from '../connection/fresh-cache.js'
import { executorInZone } from '../connection/zone-names.js'
import type { Read } from '../read/read-options.js'
import { type Access, readBytesOnce, readObjects, withFreshRetry } from '../read/read-rows.js'
import type { Row } from '../wire/row-decoder.js'
import { KeyRecorder } from './key-recorder.js'
import { PinnedExecutor } from './pinned-executor.js'
import { type PluginRead, readThroughPlugins, withShownKey } from './plugin-rows.js'
import type { QueryChannel } from './query-channel.js'

const SAMPLE_ROWS = 100

type KyselyRead = Read & PluginRead

/** It is called again if what it knew of the database proves stale. */
export type CompileRead = (
  executor: Executor,
  signal: AbortSignal | undefined,
) => Promise<KyselyRead>

/** The rows as bytes, or as objects if the plugins must see them. */
export async function openKyselyRows(
  channel: QueryChannel,
  compile: CompileRead,
  request: SourceRequest,
): Promise<Reading | ObjectReading> {
  const { executor } = await accessOf(channel, request)
  // Whether rows may skip the plugins depends on their columns, so a retry decides that anew too.
  return withFreshRetry(executor, async () =>
    openRead(channel, executor, await compile(executor, request.signal), request),
  )
}

async function openRead(
  channel: QueryChannel,
  executor: Executor,
  read: KyselyRead,
  request: SourceRequest,
): Promise<Reading | ObjectReading> {
  const { selection, effect } = read
  const bytesOf = async (wanted: Read, asked: SourceRequest): Promise<Reading> => ({
    ...(await readBytesOnce(executor, async () => wanted, asked)),
    limit: selection.limit,
  })
  const hasJson = selection.columns.some(({ type }) => isJson(type))
  const skipsPlugins = effect.changes === 'names' || (effect.changes === 'keys' && !hasJson)
  if (skipsPlugins) return bytesOf(read, request)

  const asLines = { ...request, layout: request.objectLayout, fields: undefined }
  const reading = await readThroughPlugins(channel, read, await bytesOf(read, asLines))
  if (!request.isResumed || !effect.isUnknown) return reading
  const sample = { ...asLines, maxRows: SAMPLE_ROWS, rowsSoFar: undefined }
  return withShownKey(reading, async () =>
    readThroughPlugins(channel, read, await bytesOf({ selection, options: {} }, sample)),
  )
}

/** Batches of the rows that `execute()` would give. Their `keys` are noted, if that is wanted. */
export async function* kyselyObjects(
  channel: QueryChannel,
  compile: CompileRead,
  signal?: AbortSignal,
  keys?: SourceKeys,
  access?: Access,
): AsyncGenerator<Row[]> {
  const { executor, objects } = access ?? (await accessOf(channel))
  const recorder = keys && new KeyRecorder(keys)
  const compileRead = async (): Promise<Read> => {
    const read = await compile(executor, signal)
    return recorder?.prepare(read) ?? read
  }
  try {
    for await (const rows of objects(compileRead, signal)) {
      recorder?.record(rows)
      yield await channel.throughPlugins(rows)
    }
  } finally {
    if (keys) keys.hasEnded = true
  }
}

const loadForeign = lazy(() => import('./foreign/foreign-objects.js'))

export async function accessOf(
  channel: QueryChannel,
  { zone, signal }: Partial<SourceRequest> = {},
): Promise<Access> {
  if (!channel.isOwn) return (await loadForeign()).foreignAccess(channel)
  const { reached, identity } = await channel.findConnection()
  const { client, wasReleased } = reached as NonNullable<typeof reached>
  const through = (executor: Executor): Access => ({
    executor,
    objects: (compile, stop) => readObjects(executor, compile, client.parserFor, stop),
  })
  // Kysely gives a connection back after each query, unless a transaction or `connection()` keeps
  // it. One that was given back beforehand belongs to an ended transaction, and must fail as that.
  const isKept = wasReleased || !client.released
  if (!isKept) {
    // With another `search_path` the same SQL reads other tables, whose keys may differ.
    const cache = client.isSetUpPerCaller ? new FreshCache() : undefined
    const executor = new PoolExecutor(client.pool, { identity, cache })
    return through(await executorInZone(executor, zone, signal))
  }
  if (identity) {
    throw new RowstreamError(
      'BAD_KEYSET',
      'asRole() must be given the database, and not one of its connections.',
    )
  }
  return through(await executorInZone(new PinnedExecutor(client), zone, signal))
}
