// An export must survive a kill at any moment. So the saved state never claims more than has been
// synced to disk, and a part's file is cut back to what the state claims before more is appended.
import { open } from 'node:fs/promises'
import { StreamError } from '../../client/errors.js'
import { type Bookmark, whyNotResumable } from '../../client/resume.js'
import type { Transport } from '../../client/transport.js'
import { downloadRows, opening } from './download.js'
import type { Part, PartialExport } from './partial-export.js'

const CHECKPOINT_MS = 500
/** Times that a stream which cannot be resumed is started over. */
const MAX_RESTARTS = 3
/** After these, the rows so far are of no use. */
const DEAD_ENDS = ['NOT_RESUMABLE', 'WRONG_ROW_COUNT']

const NOTHING_YET = { rows: 0, bytes: 0, done: false, key: undefined, after: undefined }

/**
 * Brings one part's file to its end. `bookmark` follows the download, and `part` what is safely on
 * disk.
 */
export async function downloadPart(
  partial: PartialExport,
  part: Part,
  bookmark: Bookmark,
  transport: Transport,
  note: (text: string) => void,
): Promise<void> {
  const handle = await open(partial.fileOf(part), 'a')
  let written: Part = { ...part }
  let saving: Promise<void> | undefined
  const checkpoint = async (): Promise<void> => {
    const reached = written
    await handle.datasync()
    Object.assign(part, reached)
    partial.save()
  }
  const startOver = async (): Promise<void> => {
    await saving
    written = { ...part, ...NOTHING_YET }
    if (partial.parts.length === 1) partial.header = undefined
    await checkpoint()
  }
  // A checkpoint that fails here fails again at the end, where it is reported.
  const timer = setInterval(() => {
    saving ??= checkpoint()
      .catch(() => {})
      .finally(() => {
        saving = undefined
      })
  }, CHECKPOINT_MS)
  try {
    const { size } = await handle.stat()
    const lostBytes = size < part.bytes
    const cannotGoOn = !part.done && whyNotResumable(transport, part) !== undefined
    if (lostBytes || cannotGoOn) await startOver()
    for (let restarts = 0; !written.done; restarts++) {
      await handle.truncate(written.bytes)
      const { rows, key, limit, after } = written
      Object.assign(bookmark, { rows, key, limit, after })
      try {
        for await (const lines of downloadRows(transport, partial, bookmark)) {
          const bytes =
            written.bytes === 0 && part === partial.parts[0]
              ? Buffer.concat([Buffer.from(opening(partial)), lines])
              : lines
          await handle.appendFile(bytes)
          written = { ...written, ...bookmark, bytes: written.bytes + bytes.length }
        }
        written = { ...written, done: true }
      } catch (error) {
        const cannotBeKept = error instanceof StreamError && DEAD_ENDS.includes(error.code)
        if (!cannotBeKept || written.rows === 0) throw error
        await startOver()
        if (restarts === MAX_RESTARTS) throw error
        note(`${error.message} Starting it over.`)
      }
    }
  } finally {
    clearInterval(timer)
    await saving
    await checkpoint().finally(() => handle.close())
  }
}
