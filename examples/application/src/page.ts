// Runs in the browser: a list with pages, a background export, and a statement as it arrives.
import type { KeysetPage } from 'rowstream'
import { createClient } from 'rowstream/client'
import type { ExportState } from './downloads.js'
import type { StatementLine } from './routes.js'

interface Order {
  id: number
  placedAt: string
  product: string
  priceCents: number
}

const LINES_SHOWN = 10
const POLL_MS = 500
const EXPORT_TEXTS: Record<ExportState, string> = {
  none: '',
  running: 'Exporting…',
  ready: 'The export is ready.',
  failed: 'The export failed.',
}

const customer = document.querySelector('select')!
const money = new Intl.NumberFormat('en', { style: 'currency', currency: 'USD' })
const dollars = (cents: number): string => money.format(cents / 100)
const find = <Found = HTMLButtonElement>(selector: string): Found =>
  document.querySelector(selector) as Found
/** Aborted when another customer signs in. */
let signedIn = new AbortController()

function addRow(body: HTMLTableSectionElement, cells: unknown[]): void {
  const row = body.insertRow()
  for (const cell of cells) row.insertCell().textContent = String(cell)
}

async function fetchJson<Body>(url: string, init: RequestInit): Promise<Body> {
  const response = await fetch(url, init)
  if (!response.ok) throw new Error(`The server answered ${response.status}.`)
  return (await response.json()) as Body
}

async function showHistory(cursor = ''): Promise<void> {
  const { signal } = signedIn
  const body = find<HTMLTableSectionElement>('#history tbody')
  const status = find<HTMLOutputElement>('#history output')
  try {
    const page = await fetchJson<KeysetPage<Order>>(`/history?cursor=${cursor}`, { signal })
    status.value = ''
    body.replaceChildren()
    for (const { id, placedAt, product, priceCents } of page.rows) {
      addRow(body, [id, placedAt.slice(0, 10), product, dollars(priceCents)])
    }
    for (const direction of ['previous', 'next'] as const) {
      const button = find(`#${direction}`)
      button.disabled = page[direction] === undefined
      button.onclick = () => showHistory(page[direction])
    }
  } catch (error) {
    if (!signal.aborted) status.value = `The page did not load. ${String(error)}`
  }
}

/** A POST starts an export, and a GET asks how it is going. */
async function showExport(method: 'GET' | 'POST', signal = signedIn.signal): Promise<void> {
  const status = find<HTMLOutputElement>('#downloads output')
  try {
    const { state } = await fetchJson<{ state: ExportState }>('/export', { method, signal })
    status.value = EXPORT_TEXTS[state]
    find<HTMLAnchorElement>('#file').hidden = state !== 'ready'
    if (state === 'running') setTimeout(() => showExport('GET', signal), POLL_MS)
  } catch (error) {
    if (!signal.aborted) status.value = `The export's state is unknown. ${String(error)}`
  }
}

/** Shows the newest lines while the rest is on its way. */
async function showStatement(): Promise<void> {
  const { signal } = signedIn
  const body = find<HTMLTableSectionElement>('#statement tbody')
  const status = find<HTMLOutputElement>('#statement output')
  body.replaceChildren()
  status.value = 'Loading…'
  let count = 0
  try {
    for await (const lines of createClient().batches<StatementLine>('/statement', { signal })) {
      for (const { id, day, product, priceCents, spentCents } of lines.slice(-LINES_SHOWN)) {
        addRow(body, [id, day, product, dollars(priceCents), dollars(spentCents)])
        if (body.rows.length > LINES_SHOWN) body.deleteRow(0)
      }
      count += lines.length
      status.value = `${count.toLocaleString('en')} orders so far…`
    }
    status.value = `All ${count.toLocaleString('en')} orders have arrived.`
  } catch (error) {
    if (!signal.aborted) status.value = `The statement is incomplete. ${String(error)}`
  }
}

function signIn(): void {
  signedIn.abort()
  signedIn = new AbortController()
  document.cookie = `token=${customer.value}; SameSite=Strict`
  void showHistory()
  void showExport('GET')
  void showStatement()
}

customer.addEventListener('change', signIn)
find('#downloads button').addEventListener('click', () => showExport('POST'))
signIn()
