import path from 'node:path'
import { type Flags, isLoopback } from '../config.js'
import type { FileFormat } from '../formats/format.js'
import { FORMATS } from '../formats/index.js'
import { type Option, UsageError } from './command.js'

const FILE_FORMATS: FileFormat[] = FORMATS.flatMap((format) =>
  format.file ? [{ ...format, ...format.file }] : [],
)
const NAMES = FILE_FORMATS.map(({ name }) => name).join(', ')

/** The options of the commands that talk to a server. */
export const REMOTE_OPTIONS: Option[] = [
  { flag: 'format', value: 'NAME', help: `${NAMES} (default: by the file's extension)` },
  { flag: 'api-key', value: 'KEY', help: 'API key (default: ROWSTREAM_API_KEY)' },
  { flag: 'token', value: 'JWT', help: 'bearer token (default: ROWSTREAM_TOKEN)' },
  { flag: 'header', short: 'H', value: "'NAME: VALUE'", multiple: true, help: 'request header' },
]

/** The URL without credentials, and the headers to send. */
export function remoteOf(address: string, flags: Flags): { url: URL; headers: Headers } {
  if (!/^https?:\/\//i.test(address) || !URL.canParse(address)) {
    throw new UsageError(
      'URL must start with http:// or https://, as in http://127.0.0.1:3000/tables/orders.',
    )
  }
  const url = new URL(address)
  const headers = new Headers()
  const key = (flags['api-key'] ?? process.env.ROWSTREAM_API_KEY?.trim().split(/\s/)[0]) as
    string | undefined
  const token = (flags.token ?? process.env.ROWSTREAM_TOKEN) as string | undefined
  if (url.username) {
    const credentials = decodeURIComponent(`${url.username}:${url.password}`)
    headers.set('authorization', `Basic ${Buffer.from(credentials).toString('base64')}`)
  }
  url.username = ''
  url.password = ''
  if (key) headers.set('x-api-key', key)
  if (token) headers.set('authorization', `Bearer ${token}`)
  // On one machine, compressing takes longer than sending.
  if (isLoopback(url.hostname)) headers.set('accept-encoding', 'identity')
  for (const header of (flags.header ?? []) as string[]) {
    const [, name, value] = /^([\w-]+):(.*)$/.exec(header) ?? []
    if (!name) throw new UsageError("A header is given as -H 'Name: value'.")
    headers.set(name, value)
  }
  return { url, headers }
}

/**
 * The format that `--format` or the URL's `_format` names, or else the file's extension. A pipe's
 * is NDJSON.
 */
export function formatOf(file: string, url: URL, flags: Flags): FileFormat {
  const named = (flags.format as string | undefined) ?? url.searchParams.get('_format')
  url.searchParams.delete('_format')
  const name = named ?? (file === '-' ? 'ndjson' : path.extname(file).slice(1).toLowerCase())
  const format = FILE_FORMATS.find((known) => known.name === name)
  if (format) return format
  const problem = named
    ? `"${named}" is not a format for files`
    : `The extension of ${file} names no format`
  throw new UsageError(`${problem}. Give --format, as one of: ${NAMES}.`)
}
