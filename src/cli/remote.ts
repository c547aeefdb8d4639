import path from 'node:path'
import querystring from 'node:querystring'
import { type Flags, isLoopback } from '../server/config/config.js'
import type { Format } from '../formats/format.js'
import { formatNamed } from '../formats/index.js'
import { type Option, UsageError } from './command.js'

function namesOf(formats: readonly Format[]): string {
  return formats.map(({ name }) => name).join(', ')
}

/** The options of a command that talks to a server, in one of `formats`. */
export function remoteOptions(formats: readonly Format[]): Option[] {
  return [
    {
      flag: 'format',
      value: 'NAME',
      help: `${namesOf(formats)} (default: by the file's extension)`,
    },
    { flag: 'api-key', value: 'KEY', help: 'API key (default: ROWSTREAM_API_KEY)' },
    { flag: 'token', value: 'JWT', help: 'bearer token (default: ROWSTREAM_TOKEN)' },
    { flag: 'header', short: 'H', value: "'NAME: VALUE'", multiple: true, help: 'request header' },
  ]
}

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
    // Unlike `decodeURIComponent`, it takes a `%` that starts no escape as itself.
    const credentials = querystring.unescape(`${url.username}:${url.password}`)
    headers.set('authorization', `Basic ${Buffer.from(credentials).toString('base64')}`)
  }
  url.username = ''
  url.password = ''
  if (key) headers.set('x-api-key', key)
  if (token) headers.set('authorization', `Bearer ${token}`)
  // On one machine, compressing takes longer than sending.
  if (isLoopback(url.hostname)) headers.set('accept-encoding', 'identity')
  const given = new Headers()
  for (const header of (flags.header ?? []) as string[]) {
    const [, name, value] = /^([\w-]+):(.*)$/.exec(header) ?? []
    if (!name) throw new UsageError("A header is given as -H 'Name: value'.")
    given.append(name, value)
  }
  for (const [name, value] of given) headers.set(name, value)
  return { url, headers }
}

/** The name of the format that the URL's path ends in. */
export function extensionOf({ pathname }: URL): string | undefined {
  return formatNamed(path.posix.extname(pathname).slice(1))?.name
}

/**
 * The format that `--format` or the URL's `_format` names, or else the file's extension. A pipe's
 * is that of the URL's extension, or else NDJSON.
 */
export function formatOf(file: string, url: URL, flags: Flags, among: readonly Format[]): Format {
  const named = (flags.format as string | undefined) ?? url.searchParams.get('_format')
  url.searchParams.delete('_format')
  const implied =
    file === '-' ? (extensionOf(url) ?? 'ndjson') : path.extname(file).slice(1).toLowerCase()
  const format = among.find((known) => [known.name, known.otherName].includes(named ?? implied))
  if (format) return format
  const problem = named
    ? `"${named}" is not a format for this command`
    : `The extension of ${file} names no format for this command`
  throw new UsageError(`${problem}. Give --format, as one of: ${namesOf(among)}.`)
}
