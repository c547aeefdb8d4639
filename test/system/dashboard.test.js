import { readFileSync } from 'node:fs'
import { chromium } from 'playwright-core'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startApp, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { program } from './services.js'

const database = await createDatabase(`
  create table big as select n as id, timestamptz '2025-01-01Z' + n * interval '1 minute' as at, n % 977 as amount, md5(n::text) as code from generate_series(1, 500000) n;
  alter table big add primary key (id);
  create table odd (id bigint primary key, note text);
  insert into odd values (9223372036854775807, '<img src=x onerror="document.title=1"><b>bold</b>'), (1, null);
  create table events (id serial primary key, note text);
  create view sleepy as select id, code, pg_sleep(case when id = 2000 then 60 else 0 end)::text from big;
  create view failing as select id, 1 / (id - 5000) as ratio from big`)
await cli(['track', 'events', '--apply', '--db', database.url])
const elsewhere = await startApp((app) =>
  app.get('/', (_, reply) => reply.type('text/html').send('<title>Another origin</title>')),
)
const reports = scratchFolder({
  'upto.sql': '-- param: most int\nselect id from big where id <= $1',
})
const server = await startServer(database, { reports, cors: elsewhere.origin })
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? program('chromium'),
  args: [
    '--disable-gpu',
    '--disable-quic',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--enable-precise-memory-info',
    '--js-flags=--expose-gc',
  ],
})
atEnd(() => browser.close())

async function visit(t, path, { origin } = server, options = {}) {
  const page = await browser.newPage(options)
  const errors = []
  page
    .on('pageerror', (error) => errors.push(error.message))
    .on(
      'request',
      (request) =>
        /^(data:|http:\/\/127\.0\.0\.1:)/.test(request.url()) || errors.push(request.url()),
    )
  t.teardown(async () => {
    await page.close()
    if (errors.length > 0) throw new Error(errors.join('\n'))
  })
  await page.goto(origin + path)
  return Object.assign(page, {
    reaches: (state) => page.locator('#state', { hasText: state }).waitFor({ timeout: 90_000 }),
    cells: () => page.getByRole('cell').allTextContents(),
  })
}

t.test('the first rows show before the stream ends, and Stop ends the statement', async (t) => {
  const page = await visit(t, '/#/tables/sleepy')
  await page.getByRole('cell').first().waitFor()
  t.equal(await page.textContent('#state'), 'Streaming')
  t.equal((await database.running()).length, 1)
  await page.click('#stop')
  await waitFor(async () => (await database.running()).length === 0, 1000)
  await page.reaches('Stopped')
})

t.test(
  'through 500,000 rows the page keeps drawing, in bounded memory, and says what it keeps',
  async (t) => {
    const page = await visit(t, '/')
    await page.evaluate(() => {
      window.counts = new Set()
      const frame = () => (
        window.counts.add(document.getElementById('count').textContent),
        requestAnimationFrame(frame)
      )
      frame()
    })
    await page.getByRole('link', { name: 'big' }).click()
    await page.reaches('Complete')
    t.equal(await page.textContent('#count'), '500,000 rows')
    t.ok((await page.evaluate(() => window.counts.size)) > 5, 'frames were drawn all the way')
    t.match(await page.textContent('#notice'), 'only the first 100,000 rows')
    t.ok((await page.evaluate(() => (window.gc(), performance.memory.usedJSHeapSize))) < 60e6)
    t.ok((await page.getByRole('row').count()) < 60)
    t.ok(await page.isVisible('#chart canvas'))
    await page.focus('#grid')
    await page.keyboard.press('End')
    await page.getByRole('cell', { name: '100000', exact: true }).waitFor()
  },
)

t.test('markup shows as text, and a 64-bit id with every digit', async (t) => {
  const page = await visit(t, '/#/tables/odd')
  await page.reaches('Complete')
  t.strictSame(await page.cells(), [
    '1',
    'null',
    '9223372036854775807',
    await database.value('select max(note) from odd'),
  ])
})

t.test('a live insert appears, and an update replaces its row', async (t) => {
  const page = await visit(t, '/#/tables/events')
  await page.getByText('There are no rows.').waitFor()
  await page.getByRole('switch').check()
  await page.reaches('Live')
  for (const [sql, note] of [
    ["insert into events (note) values ('hello')", 'hello'],
    ["update events set note = 'again'", 'again'],
  ]) {
    await database.rows(sql)
    await page.getByRole('cell', { name: note }).waitFor()
    t.strictSame(await page.cells(), ['1', note])
  }
})

t.test('a broken stream shows as an error', async (t) => {
  const page = await visit(t, '/#/tables/failing')
  await page.reaches('Failed')
  t.match(
    await page.getByRole('alert').textContent(),
    /The stream broke, so these rows are not all/,
  )
})

t.test(
  'filters, order and parameters work by keyboard on a narrow screen, and live in the URL',
  async (t) => {
    const page = await visit(t, '/#/tables/big?limit=2', server, {
      viewport: { width: 375, height: 700 },
    })
    await page.press('#add-filter', 'Enter')
    for (const key of ['Tab', '<', 'Tab', '9', 'Enter']) await page.keyboard.press(key)
    await page.getByRole('columnheader').first().getByRole('button').press('Enter')
    await page.keyboard.press('Enter')
    await page.reload()
    await page.reaches('Complete')
    t.match(page.url(), /order=id.desc/)
    t.equal((await page.cells())[0], '8')
    t.match(await page.textContent('#curl'), /^curl .*\/tables\/big\?.*id=lt\.9/)
    t.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth))

    await page.selectOption('#picker', 'reports/upto')
    await page.getByLabel('most').fill('2')
    await page.keyboard.press('Enter')
    await page.reaches('Complete')
    t.strictSame(await page.cells(), ['1', '2'])
  },
)

t.test('a key is asked for, and downloads and the API viewer use it', async (t) => {
  const keyed = await startServer(database, { 'api-key': 'sesame' })
  const page = await visit(t, '/#/tables/odd', keyed)
  await page.getByLabel('API key or JWT').fill('sesame')
  await page.keyboard.press('Enter')
  await page.reaches('Complete')
  await page.getByText('Download').click()
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name: 'CSV' }).click(),
  ])
  t.equal(download.suggestedFilename(), 'odd.csv')
  t.equal(
    readFileSync(await download.path(), 'utf8'),
    (await server.get('/tables/odd?_format=csv')).text,
  )
  await page.getByRole('link', { name: 'API' }).click()
  await t.resolves(page.locator('[data-path="/tables/odd"]').waitFor())
})

t.test(
  'a native EventSource on another origin reads a stream, resumes it, and stops at its end',
  async (t) => {
    const proxy = await startProxy(server.origin, () => ({ pass: (_, offset) => 40_000 - offset }))
    const page = await visit(t, '/', elsewhere)
    const ids = await page.evaluate(
      (url) =>
        new Promise((resolve) => {
          const source = new EventSource(url)
          const ids = []
          source.onmessage = ({ data }) => ids.push(JSON.parse(data).id)
          source.onerror = () => source.readyState === EventSource.CLOSED && resolve(ids)
        }),
      `${proxy.url}/tables/big?limit=3000`,
    )
    t.strictSame(
      ids,
      Array.from({ length: 3000 }, (_, n) => n + 1),
    )
    t.ok(proxy.faults > 0)
  },
)
