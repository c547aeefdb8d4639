import { readFileSync } from 'node:fs'
import pg from 'pg'
import t from 'tap'
import { scratchFolder } from '../support/files.js'
import { serve } from '../support/process.js'
import { SECRET } from '../support/server.js'
import { readSheets } from '../support/sheets.js'
import { choose, press, visit } from './browser.js'

const cwd = scratchFolder()
const demo = await serve([], { cwd, env: { ROWSTREAM_LINK_SECRET: SECRET } })
const inCluster = (name) => readFileSync(`${cwd}/.rowstream/postgres/${name}`, 'utf8')
const postgres = new pg.Client({
  host: '127.0.0.1',
  port: inCluster('postmaster.pid').split('\n')[3],
  user: 'postgres',
  password: inCluster('rowstream-password'),
})
await postgres.connect()
t.teardown(async () => {
  await postgres.end()
  await demo.stop()
})

const oracle = async (text) => (await postgres.query({ text, rowMode: 'array' })).rows
const money = (sql) => `to_char(${sql}, 'FM999,999,990.00')`

async function openOrders(t) {
  const options = { timezoneId: 'America/New_York', viewport: { width: 1280, height: 1300 } }
  const page = await visit(t, '/', demo, options)
  await page.getByRole('link', { name: /^orders/ }).click()
  await page.reaches('Preview')
  return page
}

async function revenueBy(page, group) {
  await press(page, 'Summarize')
  await choose(page, 'Measure', 'Sum of')
  await press(page, '+ Group')
  await press(page, group)
}

t.test('revenue per month in Berlin time is a chart, and going back undoes a step', async (t) => {
  const page = await openOrders(t)
  await revenueBy(page, 'created_at')
  await choose(page, 'Time zone', 'Europe/Berlin')
  await page.reaches('Complete')
  const months = await oracle(`
    select to_char(created_at at time zone 'Europe/Berlin', 'YYYY-MM-01'), ${money('sum(total)')}
    from orders group by 1 order by 1`)
  t.strictSame(await page.cells(), months.flat())
  t.ok(await page.isVisible('#chart canvas'))
  await press(page, 'Chart')
  t.notOk(await page.isVisible('#chart'))
  await page.goBack()
  await t.resolves(page.locator('#chart canvas').waitFor())
})

t.test('the top ten products are ten bars', async (t) => {
  const page = await openOrders(t)
  await revenueBy(page, 'products › name')
  await choose(page, 'Groups to show', 'Top 10')
  await page.reaches('Complete')
  const top = await oracle(`
    select name, p.id::text, ${money('sum(total)')} from orders join products p on p.id = product_id
    group by p.id order by sum(total) desc limit 10`)
  t.strictSame(await page.cells(), top.flat())
  t.strictSame(
    await page.locator('.bars :is(.label, .amount)').allTextContents(),
    top.flatMap(([name, id, sum]) => [`${name} · ${id}`, sum]),
  )
})

t.test("orders with the customer's name are an Excel file, with a filter just typed", async (t) => {
  const page = await openOrders(t)
  await press(page, 'Columns')
  await press(page, 'Only the key')
  await page.getByLabel('customers › name').check()
  await press(page, '+ Filter')
  await press(page, 'created_at')
  await press(page, 'Download')
  t.match(await page.getByRole('alert').textContent(), /created_at has no value yet/)
  await page.keyboard.press('Escape')
  await page.getByLabel('Value').fill('2024-03-10')
  await press(page, 'Download')
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name: 'Excel .xlsx' }).click(),
  ])
  const orders = await oracle(`
    select o.id::int, name from orders o join customers c on c.id = customer_id
    where (created_at at time zone 'America/New_York')::date = '2024-03-10' order by 1`)
  t.strictSame(await readSheets(readFileSync(await download.path())), [
    [['id', 'customers_name'], ...orders],
  ])
})

t.test('a count changes by itself', async (t) => {
  const page = await openOrders(t)
  await press(page, 'More about status')
  await page.getByRole('button', { name: /^pending/ }).click()
  await press(page, 'Summarize')
  await page.getByRole('switch', { name: 'Keep current' }).check()
  await page.reaches('Current')
  const count = "select to_char(count(*), 'FM999,999') from orders where status = 'pending'"
  const [[before]] = await oracle(count)
  t.equal(await page.textContent('output'), before)
  await postgres.query('delete from orders where id <= 100')
  const [[after]] = await oracle(count)
  t.not(after, before)
  await t.resolves(page.locator('output', { hasText: after }).waitFor())
})

t.test('a row leads to its customer, whose data can be shared by a link', async (t) => {
  const page = await openOrders(t)
  await press(page, 'Open row 1')
  await page.reload()
  await page.getByRole('link', { name: 'customers by customer_id' }).click()
  await page.reaches('Complete')
  const [[email]] = await oracle(`
    select email from customers where id = (select customer_id from orders order by id limit 1)`)
  t.ok((await page.cells()).includes(email))
  await press(page, 'Share')
  await choose(page, 'Format', 'JSON')
  await press(page, 'Make link')
  const shared = await (await fetch(await page.getByLabel('Link to the data').textContent())).json()
  t.strictSame(
    shared.map((row) => row.email),
    [email],
  )
})

t.test('a coded report that takes no zone opens in UTC, and keeps its cents', async (t) => {
  const page = await visit(t, '/#/reports/running-total', demo, { timezoneId: 'Asia/Tokyo' })
  await page.reaches('Preview')
  t.ok(await page.getByText('Times are in UTC.').isVisible())
  const shown = await page.locator('[role=cell]:last-child').allTextContents()
  const totals = await oracle(`
    select sum(total) over (order by id) from orders where status <> 'refunded'
    order by id limit ${shown.length}`)
  t.ok(shown.some((total) => total.endsWith('0')))
  t.strictSame(shown, totals.flat())
})

t.test('a zone that one report refuses is still the zone of the next', async (t) => {
  const page = await openOrders(t)
  await choose(page, 'Time zone', 'Europe/Berlin')
  await page.getByRole('link', { name: 'running-total' }).click()
  await page.getByText('Times are in UTC.').waitFor()
  await page.getByRole('link', { name: 'daily-revenue' }).click()
  await page.reaches('Complete')
  t.equal(await page.getByLabel('Time zone').inputValue(), 'Europe/Berlin')

  await page.getByRole('link', { name: 'order-lines' }).click()
  await choose(page, 'status', 'refunded')
  await page.reaches('Preview')
  const [[id]] = await oracle("select min(id)::text from orders where status = 'refunded'")
  t.equal((await page.cells())[0], id)
})
