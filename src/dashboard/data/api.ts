// The page's small requests. A view's own rows are read by a `Run`.

import { SCHEMA_PARAMETER } from '../../../core/query/schema-parameter.js'
import type { ListedReport, ListedSchema, ListedTable } from '../../../routes/listings.js'
import { errorOfResponse } from '../../client/errors.js'
import { type ClientOptions, createClient } from '../../client/index.js'
import { credential } from '../credential.js'
import { type Source, sourcesOf } from '../model/source.js'

export const BASE = new URL('.', location.href)

function authorize(headers: Headers): void {
  const key = credential.get()
  if (key) headers.set('authorization', `Bearer ${key}`)
}

export const clientOptions: ClientOptions = {
  baseUrl: BASE,
  mutators: [{ mutate: ({ headers }) => authorize(headers) }],
}
const client = createClient(clientOptions)

export function describeError(error: Error & { hint?: string; code?: string }): string {
  return [error.message, error.hint, error.code && `(${error.code})`].filter(Boolean).join(' ')
}

async function send(path: string | URL, init: RequestInit = {}): Promise<Response> {
  const headers = new Headers(init.headers)
  authorize(headers)
  const response = await fetch(new URL(path, BASE), { ...init, headers })
  if (!response.ok) throw errorOfResponse(response.status, await response.text())
  return response
}

async function list<T>(path: string | URL, signal?: AbortSignal): Promise<T[]> {
  const items: T[] = []
  for await (const item of client.rows<T>(path, { retry: { attempts: 1 }, signal })) {
    items.push(item)
  }
  return items
}

export interface Catalog {
  sources: Source[]
  /** The zone of requests that name none, if that is set. */
  serverZone: string | undefined
}

export async function loadCatalog(signal: AbortSignal): Promise<Catalog> {
  const [schemas, reports] = await Promise.all([
    list<ListedSchema>('schemas', signal),
    list<ListedReport>('reports', signal),
  ])
  const tables: ListedTable[][] = []
  // One at a time, since a caller's requests may be limited and a server may have many schemas.
  for (const { name } of schemas) {
    tables.push(await list(`tables?${SCHEMA_PARAMETER}=${encodeURIComponent(name)}`, signal))
  }
  const [{ name, timeZone }] = schemas
  return { sources: sourcesOf(tables.flat(), reports, name), serverZone: timeZone }
}

/** The number of rows before `limit` and `offset`: exact if it is small, and else a guess. */
export async function estimateRows(url: URL, signal: AbortSignal): Promise<number | undefined> {
  const init = { method: 'HEAD', headers: { prefer: 'count=estimated' }, signal }
  const total = /\/(\d+)$/.exec((await send(url, init)).headers.get('content-range') ?? '')?.[1]
  return total === undefined ? undefined : Number(total)
}

/** The longest life of a link in seconds, or null if the server makes none. */
export async function longestLink(signal: AbortSignal): Promise<number | null> {
  try {
    const response = await send('links', { signal })
    return ((await response.json()) as { maxExpiresIn: number }).maxExpiresIn
  } catch (error) {
    if ((error as { status?: number }).status === 404) return null
    throw error
  }
}

export interface Link {
  url: string
  expiresAt: string
}

export async function makeLink(request: URL, expiresIn: number): Promise<Link> {
  // Behind a proxy, the page's folder is the server's root.
  const url = `/${request.href.slice(BASE.href.length)}`
  const response = await send('links', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ url, expiresIn }),
  })
  const link = (await response.json()) as Link
  return { ...link, url: new URL(`.${link.url}`, BASE).href }
}
