// Readers that know nothing of a watch's status, and a browser's own reader of several watches.
import { readFileSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { build } from 'esbuild'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { record } from '../support/watch.js'
import { visit } from './browser.js'
import { run } from './outside-project.js'
import { isInHistory } from './releases.js'

/** The first that has `watch()`. */
const RELEASE = '507e1ac'
const database = await createDatabase(`
  create table page_views (id serial primary key); create table orders (id serial primary key)`)
const server = await startServer(database)
const COUNT = '/tables/page_views?select=count()&_watch=0.1'
const counted = () => database.rows('select count(*)::int from page_views')
const addView = () => database.rows('insert into page_views default values')

/** It has no dependencies, so the release need not be installed. */
async function releasedClient() {
  const folder = scratchFolder()
  await run('.', 'git', 'archive', '--output', `${folder}/release.tar`, RELEASE, 'src', 'core')
  await run(folder, 'tar', '-xf', 'release.tar')
  const outfile = `${folder}/client.mjs`
  await build({
    entryPoints: [`${folder}/src/client/index.ts`],
    bundle: true,
    format: 'esm',
    outfile,
  })
  return import(pathToFileURL(outfile))
}

const skip = !isInHistory(RELEASE) && 'this clone lacks the commit'
t.test('the released client yields only results, by SSE and by polling', { skip }, async (t) => {
  const { createClient } = await releasedClient()
  const proxy = await startProxy(server.origin, () => ({}))
  const client = createClient({ baseUrl: proxy.url, retry: { minDelayMs: 1 } })
  const transports = []
  const onTransport = (name) => transports.push(name)
  const seen = record(t, ({ signal }) =>
    client.watch(COUNT, { signal, onTransport, fallbackAfter: 1 }),
  )
  const expected = [await counted()]
  await waitFor(() => seen.values.length === 1)
  for (const before of [() => {}, () => proxy.cutAll()]) {
    before()
    await addView()
    expected.push(await counted())
    await waitFor(() => seen.values.length >= expected.length || seen.error)
  }
  t.strictSame([seen.values, seen.error, transports], [expected, undefined, ['sse', 'polling']])
})

t.test("an EventSource's onmessage gets no status", async (t) => {
  const page = await visit(t, '/healthz', server)
  const messages = await page.evaluate(
    (url) =>
      new Promise((resolve) => {
        const source = new EventSource(url)
        const messages = []
        let statuses = 0
        source.onmessage = ({ data }) => messages.push(JSON.parse(data).rows)
        source.addEventListener('watch-status', () => ++statuses === 2 && resolve(messages))
      }),
    COUNT,
  )
  t.strictSame(messages, [await counted()])
})

t.test("the guide's EventSource shows each watch, and that it is behind", async (t) => {
  const [, program] = /^```js\n([^]*?)^```/m.exec(readFileSync('docs/crowds.md', 'utf8'))
  const proxy = await startProxy(server.origin, () => ({}))
  const page = await visit(t, '/healthz', { origin: proxy.url })
  await page.setContent('<p id="views"></p><p id="orders"></p>')
  await page.evaluate(`{${program}}`)
  await page.locator('#orders', { hasText: '0' }).waitFor()
  await addView()
  const [{ count }] = await counted()
  await page.locator('#views', { hasText: String(count) }).waitFor()
  proxy.cutAll()
  await page.locator('#views.behind').waitFor()
  await page.locator('#views:not(.behind)').waitFor()
  t.equal(await page.locator('#views').textContent(), String(count))
})
