import { open } from 'node:fs/promises'
import http from 'node:http'
import https from 'node:https'
import { pipeline, type Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { errorOfResponse } from '../client/errors.js'
import { csv } from '../formats/csv/writer.js'
import { FORMATS } from '../formats/index.js'
import { isUploadable } from '../formats/reader.js'
import type { Command } from './command.js'
import { askAboutDuplicates, DUPLICATE_OPTIONS } from './import-duplicates.js'
import { ProgressBar, rowCount } from './progress.js'
import { formatOf, remoteOf, remoteOptions } from './remote.js'

interface Answer {
  inserted?: number
  updated?: number
  skipped?: number
  notes?: string[]
}

/** The server reads these as CSV, and finds out the delimiter by itself. */
const DIALECTS = ['tsv', 'copy'].map((name) => ({ ...csv, name }))
const IMPORTED = [...FORMATS.filter(isUploadable), ...DIALECTS]

/** Each is sent as the parameter of the same name, after an underscore. */
const READING_OPTIONS = [
  { flag: 'path', value: 'NAME', help: 'where the array is, in a JSON object' },
  { flag: 'encoding', value: 'NAME', help: 'such as windows-1250' },
  { flag: 'dates', value: 'WAY', help: 'dmy, mdy, epoch-s, -ms, -us, -ns, or excel' },
  { flag: 'zones', value: 'LIST', help: 'offsets of abbreviations, as in IST:+05:30' },
  { flag: 'durations', value: 'UNIT', help: 'of a bare number: d, h, min, s, ms, us or ns' },
  { flag: 'bytes', value: 'hex|base64|text', help: 'how bytes are written' },
  { flag: 'round', help: 'round digits that a column does not keep' },
  { flag: 'decimal', value: 'point|comma', help: 'the decimal mark' },
  { flag: 'null', value: 'WORD', help: 'what stands for NULL in CSV, such as NA' },
  { flag: 'delimiter', value: 'CHARACTER', help: 'between CSV cells; also tab or space' },
  { flag: 'quoting', value: 'double|backslash|none|copy', help: 'how CSV cells are quoted' },
  { flag: 'index', value: 'skip', help: 'leave out a first cell that the header does not name' },
  { flag: 'footer', value: 'N', help: 'leave out the last N rows of CSV' },
  { flag: 'blank', value: 'skip|null', help: 'what a CSV row of empty cells is' },
  { flag: 'csv', value: 'raw', help: 'keep the apostrophe before a formula' },
]

/** These are not named after their parameters: `--header` is a header of the request. */
const OTHER_OPTIONS = [
  { flag: 'columns', value: 'A,B', help: 'take only these fields' },
  { flag: 'csv-header', value: 'first|repeated|none', help: 'where the names of the cells are' },
]

export const command: Command = {
  arguments: ['URL', 'FILE'],
  options: [...remoteOptions(IMPORTED), ...READING_OPTIONS, ...OTHER_OPTIONS, ...DUPLICATE_OPTIONS],
  async run([address, file], flags) {
    const { url, headers } = remoteOf(address, flags)
    // The server finds out the compression by itself.
    const plainName = file.replace(/\.gz$/i, '').replace(/\.txt$/i, '.csv')
    const format = formatOf(plainName, url, flags, IMPORTED)
    headers.set('content-type', format.mediaTypes[0])
    if (format.name === 'copy') url.searchParams.set('_quoting', 'copy')
    if (flags['csv-header']) url.searchParams.set('_header', flags['csv-header'] as string)
    if (flags.columns) url.searchParams.set('columns', flags.columns as string)
    headers.delete('accept-encoding')
    for (const { flag } of READING_OPTIONS) {
      if (flags[flag] !== undefined) url.searchParams.set(`_${flag}`, flags[flag] as string)
    }
    askAboutDuplicates(flags, url, headers)
    const { source, size } = await openSource(file)
    let sent = 0
    const progress = new ProgressBar('kB', () => ({
      done: sent / 1000,
      total: size && size / 1000,
    }))
    try {
      source.on('data', (bytes: Buffer) => {
        sent += bytes.length
      })
      // A listener starts the flow, which must wait for the request.
      source.pause()
      const answer = await post(url, headers, source)
      const { inserted, updated, skipped = 0, notes = [] } = JSON.parse(answer) as Answer
      progress.stop()
      console.log(
        inserted === undefined
          ? answer
          : `Imported ${rowCount(inserted)} in ${progress.seconds.toFixed(1)} s.`,
      )
      if (updated !== undefined) {
        console.log(`Updated ${rowCount(updated)}, and skipped ${rowCount(skipped)}.`)
      }
      if (inserted !== undefined) for (const note of notes) console.log(`Note: ${withFlags(note)}`)
    } catch (error) {
      const { message, hint } = error as Error & { hint?: string }
      throw new Error(withFlags([message, hint].filter(Boolean).join(' ')), { cause: error })
    } finally {
      progress.stop()
      source.destroy()
    }
  },
}

async function openSource(file: string): Promise<{ source: Readable; size?: number }> {
  if (file === '-') return { source: process.stdin }
  const handle = await open(file).catch((error: NodeJS.ErrnoException) =>
    Promise.reject(new Error(`The file ${file} cannot be read (${error.code}).`)),
  )
  return { source: handle.createReadStream(), size: (await handle.stat()).size }
}

/** Not `fetch`: it keeps a streamed body in memory in case of a redirect. */
function post(url: URL, headers: Headers, source: Readable): Promise<string> {
  return new Promise((resolve, reject) => {
    const { request: send } = url.protocol === 'https:' ? https : http
    const request = send(url, { method: 'POST', headers: Object.fromEntries(headers) })
    // Only Rowstream's own answer says what became of an upload that was sent in full.
    const fail = ({ message, code }: NodeJS.ErrnoException): void => {
      const outcome = request.writableEnded
        ? 'It is unknown whether the rows were imported, so look at the table before you try again.'
        : 'Nothing was imported.'
      reject(new Error(`The upload failed (${message || code}). ${outcome}`))
    }
    request.once('response', (response) => {
      const { statusCode = 0 } = response
      const settle = (body: string): void => {
        if (statusCode < 300) return resolve(body)
        const error = errorOfResponse(statusCode, body)
        const isFromProxy = statusCode >= 500 && error.requestId === undefined
        if (isFromProxy) fail(new Error(`status ${statusCode}`))
        else reject(error)
      }
      text(response)
        .then(settle, fail)
        .finally(() => request.destroy())
    })
    source.on('error', fail)
    pipeline(source, request.on('error', fail), () => {})
  })
}

/** The server names the parameter that would help; here that is a flag. */
function withFlags(text: string): string {
  const names = READING_OPTIONS.map(({ flag }) => flag).join('|')
  const parameter = new RegExp(`(?<= )_(${names})\\b`, 'g')
  return text
    .replace(parameter, '--$1')
    .replace('--round=true', '--round')
    .replace(/(?<= )on_conflict\b/g, '--on-conflict')
    .replace(/(?<= )_header=/g, '--csv-header=')
    .replace(/(?<= )columns=/g, '--columns=')
}
