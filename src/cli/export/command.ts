import { statSync } from 'node:fs'
import { ORDER_PARAMETER } from '../../../core/query/pairs.js'
import type { Flags } from '../../server/config/config.js'
import { requestOf, viewOf } from '../../dashboard/view.js'
import { FORMATS } from '../../formats/index.js'
import { type Command, interruption, UsageError } from '../command.js'
import { ProgressBar } from '../progress.js'
import { formatOf, remoteOf, remoteOptions } from '../remote.js'
import { AnyOrderHint } from './any-order-hint.js'
import type { ExportRun } from './export-run.js'
import { exportRows } from './export-rows.js'
import { exportWhole } from './export-whole.js'
import { FirstContact } from './first-contact.js'
import { whyNotInParts } from './part-urls.js'
import { hasSnapshot, inSnapshot } from './snapshots.js'

const MAX_PARALLEL = 64
const MAX_RETRIES = 1_000_000
const DEFAULT_RETRIES = 10
const GZIP_EXTENSION = /\.gz$/i
const EXPORTED = FORMATS.filter((format) => format.file ?? format.isWhole)

export const command: Command = {
  arguments: ['URL'],
  options: [
    { flag: 'output', short: 'o', value: 'FILE', help: 'where to write; - for standard output' },
    { flag: 'parallel', value: 'N', help: 'read a table in up to N parts at once (default: 1)' },
    { flag: 'any-order', help: 'read a table in physical order: faster if its key is scattered' },
    { flag: 'snapshot', help: 'read all rows as they are at one moment' },
    { flag: 'snapshot-id', value: 'ID', help: 'read in a snapshot from POST /snapshots' },
    { flag: 'retries', value: 'N', help: 'failures in a row to retry (default: 10)' },
    ...remoteOptions(EXPORTED),
  ],
  async run([address], flags) {
    const file = outputOf(flags)
    const { url: given, headers } = remoteOf(address, flags)
    const url = behindPage(given)
    const format = formatOf(file.replace(GZIP_EXTENSION, ''), url, flags, EXPORTED)
    const anyOrder = settleOrder(url, flags)
    const parallel = parallelOf(flags, file, headers)
    const isInParts = parallel > 1 && format.file !== undefined && !whyNotInParts(url, headers)
    // Rows in any order can be split only within a snapshot.
    const makesSnapshot = settleSnapshot(url, flags, anyOrder && isInParts)
    const attempts = wholeNumber(flags, 'retries', 0, MAX_RETRIES)
    const showsRows = process.stderr.isTTY && format.file !== undefined
    if (showsRows && !headers.has('prefer')) headers.set('prefer', 'count=planned')

    let progress: ProgressBar | undefined
    const note = (text: string): void => (progress ? progress.note(text) : console.error(text))
    const contact = attempts === undefined ? new FirstContact(url) : undefined
    const run: ExportRun = {
      url,
      file,
      gzip: GZIP_EXTENSION.test(file),
      parallel,
      anyOrder,
      makesSnapshot,
      note,
      watch(unit, measure) {
        progress = new ProgressBar(unit, measure)
        hint.follow(unit, measure)
      },
      client: { fetch: contact?.fetch },
      request: {
        headers,
        signal: interruption(),
        retry: { attempts: attempts ?? DEFAULT_RETRIES },
        onRetry({ error, delayMs }) {
          contact?.giveUpIfNone(error)
          note(`${error.message} Trying again in ${(delayMs / 1000).toFixed(1)} s.`)
        },
      },
    }
    const hint = new AnyOrderHint(run)
    const exporting = format.file
      ? exportRows(run, { ...format, ...format.file })
      : exportWhole(run, format)
    const amount = await exporting.finally(() => progress?.stop())
    await hint.finish()
    if (file === '-') return
    console.error(`Exported ${amount} to ${file} in ${progress?.seconds.toFixed(1)} s.`)
  },
}

function outputOf(flags: Flags): string {
  const file = flags.output as string | undefined
  if (!file) throw new UsageError('Name the file with -o FILE, or give -o - for standard output.')
  if (file !== '-' && statSync(file, { throwIfNoEntry: false })?.isFile() === false) {
    throw new UsageError(`${file} is not a regular file. To write to a pipe or a device, use -o -.`)
  }
  return file
}

/** A URL from the dashboard's address bar stands for the rows that the page shows. */
function behindPage(url: URL): URL {
  if (!/^#\/(tables|reports)\//.test(url.hash) || !url.pathname.endsWith('/')) return url
  return requestOf({ ...viewOf(url.hash), live: false }, url)
}

/** Gives whether the rows may come in any order, by the flag or by the URL. */
function settleOrder({ searchParams }: URL, flags: Flags): boolean {
  if (searchParams.getAll(ORDER_PARAMETER).includes('any')) return true
  if (flags['any-order'] !== true) return false
  if (searchParams.has('order')) {
    throw new UsageError('--any-order cannot go with order= in the URL.')
  }
  if (searchParams.has('_link')) {
    throw new UsageError('A link keeps its order. Make the link of a URL with _order=any.')
  }
  searchParams.append(ORDER_PARAMETER, 'any')
  return true
}

/** Gives whether the export is to make a snapshot of its own. */
function settleSnapshot(url: URL, flags: Flags, needsOne: boolean): boolean {
  const id = flags['snapshot-id'] as string | undefined
  if (id === '') throw new UsageError('--snapshot-id is empty.')
  const wantsOne = flags.snapshot === true || id !== undefined
  if (wantsOne && url.searchParams.has('_link') && !hasSnapshot(url)) {
    throw new UsageError(
      'A link cannot be given a snapshot. Make the link of a URL with _snapshot.',
    )
  }
  if (id !== undefined) url.search = inSnapshot(url, id).search
  return (flags.snapshot === true || needsOne) && !hasSnapshot(url)
}

function parallelOf(flags: Flags, file: string, headers: Headers): number {
  const parallel = wholeNumber(flags, 'parallel', 1, MAX_PARALLEL) ?? 1
  if (parallel > 1 && file === '-') {
    throw new UsageError('--parallel needs a file: a pipe takes rows only in order.')
  }
  if (parallel > 1 && /snapshot/i.test(headers.get('prefer') ?? '')) {
    throw new UsageError('--parallel cannot go with Prefer: snapshot. Use --snapshot instead.')
  }
  return parallel
}

function wholeNumber(flags: Flags, flag: string, min: number, max: number): number | undefined {
  const text = flags[flag] as string | undefined
  if (text === undefined) return undefined
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text)
  throw new UsageError(`--${flag} must be a whole number from ${min} to ${max}, not "${text}".`)
}
