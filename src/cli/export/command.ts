import { setMaxListeners } from 'node:events'
import { statSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import type { Bookmark } from '../../client/resume.js'
import { childOf } from '../../client/retry.js'
import { readBatches } from '../../client/rows.js'
import { type RequestOptions, Transport } from '../../client/transport.js'
import type { Flags } from '../../config.js'
import type { FileFormat } from '../../formats/format.js'
import { type Command, interruption, UsageError } from '../command.js'
import { ProgressBar, rowCount } from '../progress.js'
import { formatOf, REMOTE_OPTIONS, remoteOf } from '../remote.js'
import { downloadRows, type Framing, opening } from './download.js'
import { PartialExport } from './partial-export.js'
import { downloadPart } from './to-file.js'

const MAX_PARALLEL = 64
const MAX_RETRIES = 1_000_000
const DEFAULT_RETRIES = 10
const TABLE_PATH = /\/tables\/[^/]+\/?$/

/** What to download, and how to tell the user about it. */
interface ExportRun {
  url: URL
  format: FileFormat
  request: RequestOptions
  /** Starts the progress bar over these bookmarks. */
  watch(bookmarks: Bookmark[]): void
  note(text: string): void
}

export const command: Command = {
  arguments: ['URL'],
  options: [
    { flag: 'output', short: 'o', value: 'FILE', help: 'where to write; - for standard output' },
    { flag: 'parallel', value: 'N', help: 'read a table in up to N parts at once (default: 1)' },
    { flag: 'retries', value: 'N', help: 'failures in a row to retry (default: 10)' },
    ...REMOTE_OPTIONS,
  ],
  async run([address], flags) {
    const file = flags.output as string | undefined
    if (!file) throw new UsageError('Name the file with -o FILE, or give -o - for standard output.')
    const { url, headers } = remoteOf(address, flags)
    const format = formatOf(file, url, flags)
    const parallel = wholeNumber(flags, 'parallel', 1, MAX_PARALLEL) ?? 1
    const attempts = wholeNumber(flags, 'retries', 0, MAX_RETRIES) ?? DEFAULT_RETRIES
    if (parallel > 1 && file === '-') {
      throw new UsageError('--parallel needs a file: a pipe takes rows only in order.')
    }
    if (parallel > 1 && /snapshot/i.test(headers.get('prefer') ?? '')) {
      throw new UsageError(
        'Parts cannot share a snapshot, so --parallel cannot go with Prefer: snapshot.',
      )
    }
    if (process.stderr.isTTY && !headers.has('prefer')) headers.set('prefer', 'count=planned')

    let bookmarks: Bookmark[] = []
    let progress: ProgressBar | undefined
    const sum = (amount: (bookmark: Bookmark) => number): number =>
      bookmarks.reduce((total, bookmark) => total + amount(bookmark), 0)
    const note = (text: string): void => (progress ? progress.note(text) : console.error(text))
    const watch = (watched: Bookmark[]): void => {
      bookmarks = watched
      progress = new ProgressBar('rows', () => ({
        done: sum(({ rows }) => rows),
        total: sum(({ total = NaN }) => total),
      }))
    }
    const onRetry: RequestOptions['onRetry'] = ({ error, delayMs }) =>
      note(`${error.message} Trying again in ${(delayMs / 1000).toFixed(1)} s.`)
    const run: ExportRun = {
      url,
      format,
      watch,
      note,
      request: { headers, signal: interruption(), retry: { attempts }, onRetry },
    }
    try {
      if (file === '-') return await toPipe(run)
      await toFile(run, file, parallel)
    } finally {
      progress?.stop()
    }
    const exported = rowCount(sum(({ rows }) => rows))
    console.error(`Exported ${exported} to ${file} in ${progress?.seconds.toFixed(1)} s.`)
  },
}

function wholeNumber(flags: Flags, flag: string, min: number, max: number): number | undefined {
  const text = flags[flag] as string | undefined
  if (text === undefined) return undefined
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text)
  throw new UsageError(`--${flag} must be a whole number from ${min} to ${max}, not "${text}".`)
}

async function toPipe({ url, format, request, watch }: ExportRun): Promise<void> {
  const framing: Framing = { format }
  const bookmark = { rows: 0 }
  watch([bookmark])
  await pipeline(
    async function* () {
      let opened = false
      for await (const rows of downloadRows(new Transport({}, url, request), framing, bookmark)) {
        if (!opened) yield opening(framing)
        opened = true
        yield rows
      }
      yield (opened ? '' : opening(framing)) + format.close
    },
    process.stdout,
    { end: false },
  ).catch((error: NodeJS.ErrnoException) => {
    // The reader has had enough, as `head` does.
    if (error.code !== 'EPIPE') throw error
  })
}

async function toFile(run: ExportRun, file: string, parallel: number): Promise<void> {
  const { url, format, request, watch, note } = run
  if (statSync(file, { throwIfNoEntry: false })?.isFile() === false) {
    throw new UsageError(`${file} is not a regular file. To write to a pipe or a device, use -o -.`)
  }
  const partial = new PartialExport(file, url.href, format)
  await partial.open()
  const controller = childOf(request.signal)
  setMaxListeners(0, controller.signal)
  try {
    const had = partial.parts.reduce((sum, { rows }) => sum + rows, 0)
    if (had > 0) {
      note(`Going on from ${rowCount(had)} in ${partial.folder}.`)
    } else {
      const urls = await partUrls(run, parallel)
      partial.parts = urls.map((part) => ({ url: part, rows: 0, bytes: 0, done: false }))
    }
    const bookmarks = partial.parts.map(({ rows, total }) => ({ rows, total }))
    watch(bookmarks)
    const downloads = partial.parts.map(async (part, index) => {
      const transport = new Transport({}, part.url, { ...request, signal: controller.signal })
      // The first failure stops the others, which are awaited so that each saves what it has.
      await downloadPart(partial, part, bookmarks[index], transport, note).catch((error: unknown) =>
        controller.abort(error),
      )
    })
    await Promise.all(downloads)
    controller.signal.throwIfAborted()
    await partial.finish()
  } catch (error) {
    if (await partial.leave()) {
      note(`The rows so far are kept in ${partial.folder}. Run the same command again to go on.`)
    }
    throw error
  }
}

async function partUrls({ url, request, note }: ExportRun, parallel: number): Promise<string[]> {
  if (parallel === 1) return [url.href]
  if (!TABLE_PATH.test(url.pathname)) {
    note('Only a table can be read in parts, so this is read as one.')
    return [url.href]
  }
  const parts = new URL(url)
  parts.pathname = parts.pathname.replace(/\/?$/, '/parts')
  const urls: string[] = []
  const batches = readBatches<string>({}, parts, {
    ...request,
    format: 'json',
    query: { n: parallel },
  })
  for await (const paths of batches) {
    for (const path of paths) {
      // Only the query is taken from each: a proxy may have put a prefix before the path.
      const query = new URL(path, url).search || '?'
      urls.push(new URL(query, url).href)
    }
  }
  return urls
}
