// Runs in the browser, and shows the newest lines of a statement while the rest is on its way.
import { bearer, createClient } from 'rowstream/client'
import type { StatementLine } from './routes.js'

const LINES_SHOWN = 12

const customer = document.querySelector('select')!
const progress = document.querySelector('output')!
const body = document.querySelector('tbody')!
const money = new Intl.NumberFormat('en', { style: 'currency', currency: 'USD' })
let loading = new AbortController()

function show({ id, day, product, priceCents, spentCents }: StatementLine): void {
  const row = body.insertRow()
  const cells = [id, day, product, money.format(priceCents / 100), money.format(spentCents / 100)]
  for (const cell of cells) row.insertCell().textContent = String(cell)
  if (body.rows.length > LINES_SHOWN) body.deleteRow(0)
}

async function load(): Promise<void> {
  loading.abort()
  loading = new AbortController()
  const { signal } = loading
  const client = createClient({ mutators: [bearer(customer.value)] })
  body.replaceChildren()
  progress.value = 'Loading…'
  let count = 0
  try {
    for await (const lines of client.batches<StatementLine>('/statement', { signal })) {
      lines.slice(-LINES_SHOWN).forEach(show)
      count += lines.length
      progress.value = `${count.toLocaleString('en')} orders so far…`
    }
    progress.value = `All ${count.toLocaleString('en')} orders have arrived.`
  } catch (error) {
    if (!signal.aborted) progress.value = `The statement is incomplete. ${String(error)}`
  }
}

customer.addEventListener('change', load)
void load()
