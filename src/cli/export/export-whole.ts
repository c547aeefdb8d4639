// xlsx, Parquet and Arrow have no rows that a second response could be joined to. So such a file is
// downloaded in one piece, and again from its start if the download breaks.

import { open } from 'node:fs/promises'
import { connectionLost, errorOfFailure } from '../../client/errors.js'
import { askForEndMarker } from '../../client/marked-body.js'
import { wrongType } from '../../client/read-events.js'
import { Transport } from '../../client/transport.js'
import { findFailure } from '../../formats/failure.js'
import type { Format } from '../../formats/format.js'
import { byteCount, rowCount } from '../progress.js'
import { askFor } from './download.js'
import type { ExportRun } from './export-run.js'
import { PartialFolder } from './partial-folder.js'
import { withSnapshot } from './snapshots.js'
import { toStandardOutput } from './to-output.js'

const KEPT_END_BYTES = 1024

/** Gives how much was exported, in words. */
export async function exportWhole(run: ExportRun, format: Format): Promise<string> {
  if (run.parallel > 1) {
    run.note(`A file of ${format.name} cannot be joined from parts, so it is read as one.`)
  }
  const download = new WholeDownload(run, format)
  run.watch('kB', () => ({ done: download.bytes / 1000 }))
  if (run.file === '-') await withSnapshot(run, (url) => toStandardOutput(download.forPipe(url)))
  else await toFile(run, download)
  const { rows, bytes } = download
  return rows === undefined ? byteCount(bytes) : `${rowCount(rows)} (${byteCount(bytes)})`
}

async function toFile(run: ExportRun, download: WholeDownload): Promise<void> {
  const folder = new PartialFolder(run.file)
  await folder.lock()
  if (folder.has('state.json')) {
    await folder.unlock()
    throw folder.refusal('holds part of another export')
  }
  try {
    await withSnapshot(run, (url) => download.into(folder.pathOf('whole'), url))
    await folder.publish('whole', run.gzip)
  } finally {
    await folder.remove()
  }
}

class WholeDownload {
  /** Of the present try. */
  bytes = 0
  /** As the end marker has them. An earlier release sends none. */
  rows: number | undefined

  constructor(
    private readonly run: ExportRun,
    private readonly format: Format,
  ) {}

  async into(path: string, url: URL): Promise<void> {
    const transport = this.#transport(url)
    for (;;) {
      const handle = await open(path, 'w')
      try {
        for await (const piece of this.#pieces(transport)) await handle.appendFile(piece)
        return await handle.datasync()
      } catch (error) {
        await transport.backoff.after(error)
      } finally {
        await handle.close()
      }
    }
  }

  /** What has gone into a pipe cannot be taken back. */
  async *forPipe(url: URL): AsyncGenerator<Uint8Array, void, undefined> {
    const transport = this.#transport(url)
    for (;;) {
      try {
        return yield* this.#pieces(transport)
      } catch (error) {
        if (this.bytes > 0) throw error
        await transport.backoff.after(error)
      }
    }
  }

  #transport(url: URL): Transport {
    const transport = new Transport(this.run.client, url, this.run.request)
    askFor(transport, this.format.mediaTypes[0])
    return transport
  }

  /** It throws unless they make a whole file, which a proxy's clean end does not prove. */
  async *#pieces(transport: Transport): AsyncGenerator<Uint8Array, void, undefined> {
    this.bytes = 0
    const { response, pieces, close } = await transport.open(({ headers }) =>
      askForEndMarker(headers),
    )
    let end: Buffer = Buffer.alloc(0)
    let lost: unknown
    try {
      const type = response.headers.get('content-type')?.split(';')[0] ?? ''
      if (!this.format.mediaTypes.includes(type)) throw wrongType(response)
      for await (const piece of pieces) {
        this.bytes += piece.length
        end = Buffer.concat([end, piece.subarray(-KEPT_END_BYTES)]).subarray(-KEPT_END_BYTES)
        yield piece
      }
    } catch (error) {
      lost = error
    } finally {
      close()
    }
    this.rows = pieces.rows
    if (lost === undefined && this.format.isWhole?.(end)) return
    const failure = findFailure(end.toString('latin1'))
    throw failure ? errorOfFailure(failure) : (lost ?? connectionLost())
  }
}
