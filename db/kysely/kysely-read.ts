// What `keyset()` and `expose()` share: the executor that a query can have, and the way of its rows
// past its plugins.

import type { ObjectReading, Reading, SourceRequest } from '../../core/rows/row-source.js'
import type { SourceKeys } from '../../core/rows/source-keys.js'
import { lazy } from '../../core/waiting/lazy.js'
import { isJson } from '../catalog/column-types.js'
import type { Executor } from '../connection/executor.js'
import { executorInZone } from '../connection/zone-names.js'
import type { Read } from '../read/read-options.js'
import { type Access, readBytesOnce, readObjects, withFreshRetry } from '../read/read-rows.js'
import type { Row } from '../wire/row-decoder.js'
import { KeyRecorder } from './key-recorder.js'
import { ownAccess } from './own-access.js'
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
  const { executor: own, parserFor } = await ownAccess(channel)
  const executor: Executor = await executorInZone(own, zone, signal)
  return { executor, objects: (compile, stop) => readObjects(executor, compile, parserFor, stop) }
}
