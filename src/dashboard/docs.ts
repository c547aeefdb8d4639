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
const ROWS_PATH = /\/(tables|reports)\/[^/]+$/
const LIVE_PATH = /\/live\/[^/]+$/

function prepare(request: OutgoingRequest): OutgoingRequest {
  const url = new URL(request.url, location.href)
  const readsRows = ROWS_PATH.test(url.pathname) && !('body' in request)
  if (readsRows && !url.searchParams.has('limit')) url.searchParams.set('limit', TRIAL_ROWS)
  if (LIVE_PATH.test(url.pathname)) url.searchParams.set('_poll', 'true')
  const key = credential.get()
  return Object.assign(request, {
    url: url.href,
    headers: { ...(key && { Authorization: `Bearer ${key}` }), ...request.headers },
  })
}

async function show(): Promise<void> {
  const { url, headers } = prepare({ url: 'openapi.json', headers: {} })
  const { status } = await fetch(url, { method: 'HEAD', headers })
  byId('key-form').hidden = status !== 401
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
