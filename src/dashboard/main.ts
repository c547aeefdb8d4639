import type { ListedReport, ListedTable } from '../../routes/listings.js'
import { createClient, type StreamError } from '../client/index.js'
import { Chart } from './chart.js'
import { credential } from './credential.js'
import { byId, element, showText } from './dom.js'
import { Grid } from './grid.js'
import { QueryForm } from './query-form.js'
import { Run } from './run.js'
import { showSources } from './sidebar.js'
import { describeError, showStatus } from './status.js'
import { showTakeAways } from './take-away.js'
import { columnsOf, hashOf, isNumeric, type Source, sourcesOf, type View, viewOf } from './view.js'

const REDRAW_MS = 80
const ID_COLUMN = /(^|_)id$/i

const client = createClient({
  baseUrl: new URL('.', location.href),
  mutators: [
    {
      mutate({ headers }) {
        const key = credential.get()
        if (key) headers.set('authorization', `Bearer ${key}`)
      },
    },
  ],
})
const form = new QueryForm()
const grid = new Grid()
const chart = new Chart()
const chartColumn = byId<HTMLSelectElement>('chart-column')
const liveSwitch = byId<HTMLInputElement>('live')
const keyDialog = byId<HTMLDialogElement>('key-dialog')
const downloads = byId<HTMLDetailsElement>('download')
let sources: Source[] = []
let run: Run | undefined
let redraw: ReturnType<typeof setTimeout> | undefined

const currentSource = (): Source | undefined =>
  sources.find(({ path }) => path === viewOf(location.hash).path)

async function list<T>(path: string): Promise<T[]> {
  const items: T[] = []
  for await (const item of client.rows<T>(path, { retry: { attempts: 1 } })) items.push(item)
  return items
}

async function loadSources(): Promise<void> {
  try {
    const [tables, reports] = await Promise.all([
      list<ListedTable>('tables'),
      list<ListedReport>('reports'),
    ])
    sources = sourcesOf(tables, reports)
    openView()
  } catch (error) {
    sources = []
    openView()
    showText('placeholder', describeError(error as Error))
    if ((error as StreamError).status === 401) askForKey((error as Error).message)
  }
}

function askForKey(reason: string): void {
  showText('key-reason', `${reason} What you enter is kept until you close this tab.`.trim())
  byId<HTMLInputElement>('key').value = credential.get()
  keyDialog.showModal()
}

function whyNoSource({ path }: View): string {
  if (sources.length === 0) return 'There are no tables or reports that you may read.'
  if (path) return 'This link names no table or report that you may read.'
  return 'Choose a table or report to stream its rows.'
}

/** Shows what the URL says, and starts reading it. */
function openView(): void {
  const view = viewOf(location.hash)
  const source = currentSource()
  run?.stop()
  run = undefined
  showSources(sources, source)
  document.title = source ? `${source.name} · Rowstream` : 'Rowstream'
  byId('view').hidden = !source
  showText('placeholder', source ? '' : whyNoSource(view))
  if (!source) return

  view.live &&= source.live
  showText('title', source.name)
  showText('about', source.about)
  Object.assign(liveSwitch, { checked: view.live, disabled: !source.live })
  byId('live-label').title = source.live
    ? 'Show each insert and update as it is committed'
    : 'Only a table prepared with rowstream track can be followed'
  const columns = columnsOf(source, view)
  const numeric = columns.filter(isNumeric).map(({ name }) => name)
  const charted = view.chart ?? numeric.findLast((name) => !ID_COLUMN.test(name)) ?? numeric[0]
  chartColumn.replaceChildren(
    ...numeric.map((name) => element('option', { value: name, selected: name === charted }, name)),
  )
  byId('chart-card').hidden = numeric.length === 0
  form.show(source, view.query)
  grid.reset(
    columns,
    view.live ? null : view.query.get('order'),
    source.queryable && !view.live ? sortBy : undefined,
  )
  showTakeAways(source, view)
  run = new Run(client, source, view, drawSoon)
  draw()
}

function drawSoon(): void {
  redraw ??= setTimeout(draw, REDRAW_MS)
}

function draw(): void {
  clearTimeout(redraw)
  redraw = undefined
  if (!run) return
  grid.show(run.store.rows, showStatus(run))
  if (run.series.columns.length > 0) chart.show(run.series, chartColumn.value)
  if (run.unauthorized) askForKey(run.error?.message ?? '')
}

function go(change: Partial<View>): void {
  const hash = hashOf({ ...viewOf(location.hash), query: form.read(), ...change })
  if (hash !== location.hash) history.pushState(null, '', hash)
  openView()
}

function sortBy(order: string | null): void {
  const query = form.read()
  query.delete('order')
  if (order !== null) query.set('order', order)
  go({ query })
}

addEventListener('hashchange', openView)
addEventListener('keydown', ({ key }) => {
  if (key === 'Escape') downloads.open = false
})
addEventListener('click', ({ target }) => {
  if (!downloads.contains(target as Node)) downloads.open = false
})
byId('query').onsubmit = (event) => {
  event.preventDefault()
  go({})
}
byId('stop').onclick = () => {
  run?.stop()
  byId('run').focus()
}
liveSwitch.onchange = () => go({ live: liveSwitch.checked })
chartColumn.onchange = () => {
  history.replaceState(null, '', hashOf({ ...viewOf(location.hash), chart: chartColumn.value }))
  draw()
}
byId('search').oninput = () => showSources(sources, currentSource())
byId('picker').onchange = () => {
  location.hash = `/${byId<HTMLSelectElement>('picker').value}`
}
byId('open-key').onclick = () => askForKey('')
byId('key-cancel').onclick = () => keyDialog.close()
byId('key-form').onsubmit = () => {
  credential.set(byId<HTMLInputElement>('key').value)
  void loadSources()
}
void loadSources()
