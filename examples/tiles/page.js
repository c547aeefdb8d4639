// Ten tiles on one connection. docs/crowds.md says how to run this page against the demo.
import { createClient } from 'rowstream/client'

const VIEWS = '/tables/page_views?select='
// A path's own `_watch` overrides `everyMs`. These tables are large, or seldom change.
const slow = (table) => `/tables/${table}?_watch=60&select=`

const TILES = {
  views: ['Recent page views', `${VIEWS}count()`],
  load: ['Mean load time, ms', `${VIEWS}load_ms.avg()::int`],
  slowest: ['Slowest load, ms', `${VIEWS}load_ms.max()`],
  revenue: ['Paid revenue', `${slow('orders')}total.sum()&status=eq.paid`],
  customers: ['Customers', `${slow('customers')}count()`],
  pages: ['Views by page', `${VIEWS}path,count()&order=count.desc,path&limit=5`],
  countries: ['Views by country', `${VIEWS}country,count()&order=count.desc,country&limit=5`],
  latest: ['Latest loads, ms', `${VIEWS}path,load_ms&order=id.desc&limit=5`],
  orders: ['Orders by status', `${slow('orders')}status,count()&order=status`],
  products: ['Products by category', `${slow('products')}category,count()&order=category&limit=5`],
}

const paths = {}
const statuses = {}
const tileOf = (name) => document.getElementById(name)

for (const [name, [title, path]] of Object.entries(TILES)) {
  const tile = document.querySelector('template').content.firstElementChild.cloneNode(true)
  tile.id = name
  tile.querySelector('h2').textContent = title
  document.querySelector('main').append(tile)
  paths[name] = path
  showStatus({ name })
}

function showRows(name, rows) {
  const table = tileOf(name).querySelector('table')
  table.replaceChildren()
  for (const row of rows) {
    const line = table.insertRow()
    for (const value of Object.values(row)) {
      line.insertCell().textContent = value?.toLocaleString() ?? '–'
    }
  }
}

function showStatus(status) {
  const { name, confirmedAt, behind = false, error } = status
  statuses[name] = status
  const seconds = Math.round((Date.now() - confirmedAt) / 1000)
  const age = confirmedAt ? `Checked ${seconds} s ago.` : 'No result yet.'
  const words = [behind && 'Behind.', age, error?.message]
  tileOf(name).querySelector('p').textContent = words.filter(Boolean).join(' ')
  tileOf(name).classList.toggle('behind', behind)
}

// An age grows also while nothing arrives.
setInterval(() => Object.values(statuses).forEach(showStatus), 1000)

const client = createClient({
  baseUrl: new URLSearchParams(location.search).get('server') ?? 'http://127.0.0.1:3000',
  retry: { attempts: Infinity },
})

try {
  const results = client.watchAll(paths, { everyMs: 1000, onStatus: showStatus })
  for await (const { name, rows } of results) showRows(name, rows)
} catch (error) {
  // No retry can mend this one, as when the server refuses the page's credentials.
  for (const status of Object.values(statuses)) showStatus({ ...status, behind: true, error })
}
