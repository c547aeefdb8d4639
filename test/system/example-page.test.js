import { readdirSync, readFileSync } from 'node:fs'
import { parquetReadObjects } from 'hyparquet'
import { compressors } from 'hyparquet-compressors'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { listening, start } from '../support/process.js'
import { readSheets, sameSheet } from '../support/sheets.js'
import { waitFor } from '../support/wait.js'
import { visit } from './browser.js'
import { installExample, readJson, run } from './outside-project.js'

const database = await createDatabase(readFileSync('examples/application/schema.sql', 'utf8'))
const project = await installExample(
  readJson('examples/application/package.json').dependencies.kysely,
)
await run(project, 'npm', 'run', 'build')
const env = { DATABASE_URL: database.url, PORT: '0' }
const app = start(process.execPath, ['dist/main.js'], { cwd: project, env })
atEnd(() => app.stop())
await listening(app)

const ADA = { authorization: 'Bearer ada-token' }
const GRACE = { authorization: 'Bearer grace-token' }
const ORDERS_OF = `
  select id, placed_at, product, price_cents / 100::float8 from orders
  where customer_id = $1 order by id`
const ordersOf = async (customer) => (await database.rows(ORDERS_OF, [customer])).map(Object.values)

/** Runs in the page, and keeps every text that its progress line has had. */
function recordProgress() {
  window.progress = []
  const record = () => window.progress.push(document.querySelector('#statement output')?.value)
  new MutationObserver(record).observe(document, {
    subtree: true,
    childList: true,
    characterData: true,
  })
}

async function download(page, name) {
  const [file] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name }).click(),
  ])
  return { name: file.suggestedFilename(), bytes: readFileSync(await file.path()) }
}

t.test("the page shows a customer's statement as it comes, and fits a phone", async (t) => {
  const page = await visit(t, '/', app, { viewport: { width: 320, height: 640 } })
  await page.addInitScript(recordProgress)
  await page.reload()

  for (const name of ['Ada', 'Grace']) {
    if (name !== 'Ada') await page.getByRole('combobox').selectOption({ label: name })
    await page.getByText('All 150,000 orders have arrived.').waitFor()
    const [{ last, cents }] = await database.rows(
      `select max(orders.id) as last, sum(price_cents) as cents
      from orders join customers on customers.id = customer_id where name = $1`,
      [name],
    )
    const cells = await page.getByRole('row').last().getByRole('cell').allTextContents()
    t.equal(cells[0], String(last))
    t.equal(cells.at(-1).replace(/\D/g, ''), cents)
    const progress = await page.evaluate(() => window.progress.splice(0))
    t.ok(new Set(progress.filter((text) => /so far/.test(text))).size > 1, 'it counted up')
  }
  t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320)
})

t.test('the history pages forward and back, and starts again for another customer', async (t) => {
  const page = await visit(t, '/', app)
  const button = (name) => page.getByRole('button', { name })
  async function shows(customer, offset) {
    const ids = await database.column(
      'select id::text from orders where customer_id = $1 order by placed_at desc limit 10 offset $2',
      [customer, offset],
    )
    const cells = page.locator('#history td:first-child')
    await cells.first().filter({ hasText: ids[0] }).waitFor()
    t.strictSame(await cells.allTextContents(), ids)
    t.equal(await button('Previous').isDisabled(), offset === 0)
  }

  await shows(1, 0)
  const STEPS = [
    ['Next', 10],
    ['Previous', 0],
    ['Next', 10],
    ['Next', 20],
  ]
  for (const [name, offset] of STEPS) {
    await button(name).click()
    await shows(1, offset)
  }
  await page.getByRole('combobox').selectOption({ label: 'Grace' })
  await shows(2, 0)
  t.equal((await app.get('/history?cursor=nonsense', ADA)).status, 400)
})

t.test('the download has its name, its titles and typed cells', async (t) => {
  const page = await visit(t, '/', app)
  const titles = ['Order', 'Placed at (UTC)', 'Product', 'Price (USD)']
  const workbook = await download(page, 'Download for Excel')
  t.equal(workbook.name, 'Orders.xlsx')
  sameSheet(t, (await readSheets(workbook.bytes))[0], [titles, ...(await ordersOf(1))])

  const csv = await download(page, 'Download as CSV')
  t.equal(csv.name, 'Orders.csv')
  t.equal(csv.bytes.toString().split(/\r?\n/, 1)[0], titles.join())
  t.equal((await app.get('/download?_format=json', ADA)).status, 406)
})

t.test('an export is saved in the background, for its customer alone', async (t) => {
  const page = await visit(t, '/', app)
  await page.getByRole('button', { name: 'Export in the background' }).click()
  const { name, bytes } = await download(page, 'Save the Parquet file')
  t.equal(name, 'Orders.parquet')
  const rows = await parquetReadObjects({ file: new Uint8Array(bytes).buffer, compressors })
  // The reader scales a decimal in floating point.
  const cells = rows.map((row) => [row.id, row.placedAt, row.product, +row.price.toFixed(2)])
  sameSheet(t, cells, await ordersOf(1))
  t.strictSame(readdirSync(`${project}/exports`), ['orders-1.parquet'])
  t.equal((await app.get('/export/file', GRACE)).status, 404)
  for (const path of ['/history', '/download', '/export', '/export/file'])
    t.equal((await app.get(path)).status, 401, path)
})

t.test('an export that fails says so, and leaves no file', async (t) => {
  await database.rows(`
    create policy broken on orders as restrictive to example_customer using (1 / (id - 200001) < 2)`)
  t.teardown(() => database.rows('drop policy broken on orders'))
  t.equal((await app.post('/export', 'application/json', '{}', GRACE)).status, 202)
  await waitFor(async () => (await app.get('/export', GRACE)).json.state === 'failed')
  t.notMatch(readdirSync(`${project}/exports`).join(), 'orders-2')
  t.equal((await app.get('/export/file', GRACE)).status, 404)
})
