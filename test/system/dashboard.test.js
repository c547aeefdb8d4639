import { readFileSync } from 'node:fs'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startApp, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { visit as visitAt } from './browser.js'

const database = await createDatabase(`
  create table big as select n as id, timestamptz '2025-01-01Z' + n * interval '1 minute' as at, n % 977 as amount, md5(n::text) as code from generate_series(1, 500000) n;
  alter table big add primary key (id);
  create table odd (id bigint primary key, note text);
  insert into odd values (9223372036854775807, '<img src=x onerror="document.title=1"><b>bold</b>'), (1, null);
  create domain cents as numeric(12,2);
  create table fees (id int primary key, fee cents);
  insert into fees values (1, 3.7), (2, 79607.2);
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
const visit = (t, path, at = server, options) => visitAt(t, path, at, options)

t.test('the first rows show before the stream ends, and Stop ends the statement', async (t) => {
  const page = await visit(t, '/#/tables/sleepy?_all=on')
  await page.getByRole('cell').first().waitFor()
  t.equal(await page.textContent('#state'), 'Streaming')
  t.equal((await database.running()).length, 1)
  await page.getByRole('button', { name: 'Stop' }).click()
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
        window.counts.add(document.getElementById('count')?.textContent),
        requestAnimationFrame(frame)
      )
      frame()
    })
    await page.getByRole('link', { name: 'big' }).click()
    await page.reaches('Preview')
    await page.getByRole('button', { name: 'Chart' }).click()
    await page.getByRole('button', { name: 'Stream all' }).click()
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

for (const [how, query] of [
  ['after a key', 'select=id&order=id.desc'],
  ['after a hidden key', 'select=amount&order=id.desc'],
]) {
  t.test(`a preview reads on ${how} as it is scrolled, up to its limit`, async (t) => {
    const page = await visit(t, `/#/tables/big?${query}&offset=7&limit=330`)
    await page.reaches('Preview')
    t.match(await page.textContent('#count'), /200 rows/)
    const next = page.waitForRequest((request) => request.method() === 'GET')
    await page.press('#grid', 'End')
    t.match((await next).url(), '_after')
    await page.reaches('Complete')
    t.equal(await page.textContent('#count'), '330 rows')
    await page.locator('#grid').evaluate((grid) => grid.scrollTo(0, grid.scrollHeight))
    await page.getByLabel('Open row 330').waitFor()
    const column = new URLSearchParams(query).get('select')
    const last = `select ${column}::text from big order by big.id desc offset 336 limit 1`
    t.equal((await page.cells()).at(-1), await database.value(last))
  })
}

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

t.test('money keeps its last zero where its type is a domain', async (t) => {
  for (const [select, cells] of [
    ['fee', ['3.70', '79607.20']],
    ['fee.sum()', ['79,610.90']],
  ]) {
    const page = await visit(t, `/#/tables/fees?select=${select}`)
    await page.reaches('Complete')
    t.strictSame(await page.cells(), cells)
  }
})

t.test('a live insert appears, and an update replaces its row', async (t) => {
  const page = await visit(t, '/#/tables/events')
  await page.getByText('There are no rows.').waitFor()
  await page.getByRole('switch', { name: 'Live' }).check()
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
  const page = await visit(t, '/#/tables/failing?_all=on')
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
    await page.getByRole('button', { name: '+ Filter' }).press('Enter')
    await page.locator('[data-first]:focus').waitFor()
    for (const key of ['Tab', 'Enter']) await page.keyboard.press(key)
    await page.locator('.chip input:focus').waitFor()
    for (const key of ['9', 'Shift+Tab']) await page.keyboard.press(key)
    await page.keyboard.type('is l')
    await page.getByRole('button', { name: 'id integer' }).press('Enter')
    await page.keyboard.press('Enter')
    await page.reload()
    await page.reaches('Complete')
    t.match(page.url(), /order=id.desc/)
    t.equal((await page.cells())[0], '8')
    await page.getByRole('button', { name: 'Code', exact: true }).press('Enter')
    t.match(await page.textContent('.copyable pre'), /^curl .*\/tables\/big\?.*id=lt\.9/)
    t.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth))

    await page.keyboard.press('Escape')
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
    page.getByRole('link', { name: 'CSV .csv' }).click(),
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
