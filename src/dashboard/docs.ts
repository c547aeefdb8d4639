import { SCHEMA_PARAMETER } from '../../core/query/schema-parameter.js'
import { credential } from './credential.js'

interface OutgoingRequest {
  url: string
  headers: Record<string, string>
}
declare const SwaggerUIBundle: (options: object) => void

const byId = <T extends HTMLElement>(id: string): T => document.getElementById(id) as T

/**
 * The viewer holds a whole response in memory, so a table of any size gets a limit unless it has
 * one.
 */
const TRIAL_ROWS = '100'
/** How long it listens to a stream that cannot be polled. */
const TRIAL_MS = 2000
const ROWS_PATH = /\/(tables|reports)\/[^/]+$/
const LIVE_PATH = /\/live\/[^/]+$/
const TEXT_TYPE = /^text\/|json/
const SCHEMA = new URLSearchParams(location.search).get(SCHEMA_PARAMETER)

function prepare(request: OutgoingRequest): OutgoingRequest {
  const url = new URL(request.url, location.href)
  const readsRows = ROWS_PATH.test(url.pathname) && !('body' in request)
  if (readsRows && !url.searchParams.has('limit')) url.searchParams.set('limit', TRIAL_ROWS)
  const isEndless = LIVE_PATH.test(url.pathname) || (readsRows && url.searchParams.has('_watch'))
  if (isEndless) url.searchParams.set('_poll', 'true')
  const key = credential.get()
  return Object.assign(request, {
    url: url.href,
    headers: {
      ...(key && { Authorization: `Bearer ${key}` }),
      // Unlike `_schema`, it holds for an import too.
      ...(SCHEMA && { 'Content-Profile': SCHEMA }),
      ...request.headers,
    },
    userFetch: fetchForViewer,
  })
}

/** The viewer needs a response to end, and can only offer a binary one as a file. */
async function fetchForViewer(url: string, init: RequestInit): Promise<Response> {
  const response = await fetch(url, init)
  if (!response.ok || !response.body) return response
  const { pathname, searchParams } = new URL(url)
  const { status, statusText } = response
  const headers = new Headers(response.headers)
  const type = headers.get('content-type') ?? ''
  if (!TEXT_TYPE.test(type) && !headers.has('content-disposition')) {
    const extension = searchParams.get('_format')
    const name = `${pathname.split('/').at(-1)}${extension ? `.${extension}` : ''}`
    headers.set('content-disposition', `attachment; filename="${name}"`)
  }
  const isWatches = pathname === new URL('watch', location.href).pathname
  const body = isWatches ? await beginningOf(response.body) : response.body
  return new Response(body, { status, statusText, headers })
}

async function beginningOf(body: ReadableStream<Uint8Array<ArrayBuffer>>): Promise<Blob> {
  const reader = body.getReader()
  setTimeout(() => void reader.cancel(), TRIAL_MS)
  const pieces = []
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    pieces.push(read.value)
  }
  return new Blob(pieces)
}

async function show(): Promise<void> {
  const { url, headers } = prepare({ url: 'openapi.json', headers: {} })
  const { status } = await fetch(url, { method: 'HEAD', headers })
  byId('key-form').hidden = status !== 401
  byId('refusal').hidden = credential.get() === ''
  if (status !== 401) {
    SwaggerUIBundle({
      url,
      dom_id: '#viewer',
      validatorUrl: null,
      deepLinking: true,
      requestInterceptor: prepare,
    })
  }
}

byId('key-form').addEventListener('submit', (event) => {
  event.preventDefault()
  credential.set(byId<HTMLInputElement>('key').value)
  void show()
})
void show()
