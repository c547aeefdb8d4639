// A text file is put together from rows, so its download can be split, and can go on from any row.

import { setMaxListeners } from 'node:events'
import { StreamError } from '../../client/errors.js'
import type { Bookmark } from '../../client/resume.js'
import { childOf, type Retry } from '../../client/retry.js'
import { Transport } from '../../client/transport.js'
import type { FileFormat } from '../../formats/format.js'
import { rowCount } from '../progress.js'
import { downloadRows, type Framing, opening } from './download.js'
import type { ExportRun } from './export-run.js'
import { partUrls } from './part-urls.js'
import { PartialExport } from './partial-export.js'
import { endSnapshot, inSnapshot, makeSnapshot, withSnapshot } from './snapshots.js'
import { downloadPart } from './to-file.js'
import { toStandardOutput } from './to-output.js'

/** After these, the moment of a snapshot cannot be had again. */
const MOMENT_LOST = ['SNAPSHOT_GONE', 'SCHEMA_CHANGED']

/** Gives how much was exported, in words. */
export async function exportRows(run: ExportRun, format: FileFormat): Promise<string> {
  return rowCount(await (run.file === '-' ? toPipe(run, format) : toFile(run, format)))
}

function rowsOf(bookmarks: readonly Bookmark[]): number {
  return bookmarks.reduce((sum, { rows }) => sum + rows, 0)
}

function watchRows({ watch }: ExportRun, bookmarks: readonly Bookmark[]): void {
  watch('rows', () => ({
    done: rowsOf(bookmarks),
    total: bookmarks.reduce((sum, { total = NaN }) => sum + total, 0),
  }))
}

async function toPipe(run: ExportRun, format: FileFormat): Promise<number> {
  const framing: Framing = { format }
  const bookmark = { rows: 0 }
  watchRows(run, [bookmark])
  async function* pieces(url: URL): AsyncGenerator<Buffer | string> {
    const transport = new Transport(run.client, url, run.request)
    let opened = false
    for await (const rows of downloadRows(transport, framing, bookmark)) {
      if (!opened) yield opening(framing)
      opened = true
      yield rows
    }
    yield (opened ? '' : opening(framing)) + format.close
  }
  await withSnapshot(run, (url) => toStandardOutput(pieces(url)))
  return bookmark.rows
}

async function toFile(run: ExportRun, format: FileFormat): Promise<number> {
  const partial = new PartialExport(run, format)
  const { folder } = partial
  await partial.open()
  try {
    if (partial.rows > 0) run.note(`Going on from ${rowCount(partial.rows)} in ${folder.path}.`)
    else await begin(run, partial)
    await downloadParts(run, partial)
    await partial.finish()
  } catch (error) {
    const isMomentLost =
      run.makesSnapshot && error instanceof StreamError && MOMENT_LOST.includes(error.code)
    if (partial.rows > 0 && !isMomentLost) {
      await folder.unlock()
      run.note(`The rows so far are kept in ${folder.path}. Run the same command again to go on.`)
      throw error
    }
    if (isMomentLost) run.note('Run the same command again to start over, at a new moment.')
    await folder.remove()
    await letGo(run, partial)
    throw error
  }
  await letGo(run, partial)
  return partial.rows
}

async function begin(run: ExportRun, partial: PartialExport): Promise<void> {
  // An earlier run may have been killed before its first row.
  await letGo(run, partial)
  partial.header = undefined
  if (run.makesSnapshot) partial.snapshot = await makeSnapshot(run)
  const urls = await partUrls(run, inSnapshot(run.url, partial.snapshot))
  partial.parts = urls.map((url) => ({ url, rows: 0, bytes: 0, done: false }))
}

async function letGo(run: ExportRun, { snapshot }: PartialExport): Promise<void> {
  if (snapshot !== undefined) await endSnapshot(run, snapshot)
}

async function downloadParts(run: ExportRun, partial: PartialExport): Promise<void> {
  const { request, note } = run
  const controller = childOf(request.signal)
  setMaxListeners(0, controller.signal)
  const bookmarks = partial.parts.map(({ rows, total }) => ({ rows, total }))
  watchRows(run, bookmarks)
  const downloads = partial.parts.map(async (part, index) => {
    const transport = partTransport(run, part.url, bookmarks, controller.signal)
    // The first failure stops the others, which are awaited so that each saves what it has.
    await downloadPart(partial, part, bookmarks[index], transport, note).catch((error: unknown) =>
      controller.abort(error),
    )
  })
  await Promise.all(downloads)
  controller.signal.throwIfAborted()
}

/**
 * The server may have fewer cursors than there are parts. A part that waits for one while the others
 * get on has not failed, however long that takes.
 */
function partTransport(
  { client, request }: ExportRun,
  url: string,
  bookmarks: readonly Bookmark[],
  signal: AbortSignal,
): Transport {
  let rows = rowsOf(bookmarks)
  const onRetry = (retry: Retry): void => {
    const before = rows
    rows = rowsOf(bookmarks)
    const awaitsItsTurn = retry.error.code === 'TOO_MANY_CURSORS' && rows !== before
    if (awaitsItsTurn) transport.backoff.failures = 0
    else request.onRetry?.(retry)
  }
  const transport = new Transport(client, url, { ...request, signal, onRetry })
  return transport
}
