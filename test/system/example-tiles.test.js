import { context } from 'esbuild'
import t from 'tap'
import { migrate } from '../../dist/migrations/migrate.js'
import { createDb } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { recordStatements, startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { lockTable } from '../support/watch.js'
import { visit } from './browser.js'

const database = await createDatabase()
const db = createDb({ connectionString: database.url })
await migrate(db, () => {})
await db.destroy()
const addViews = () =>
  database.rows(`
    insert into page_views (path, country, load_ms)
    select (array['/', '/cart', '/<b>'])[1 + n % 7 % 3], (array['US', 'DE', 'JP'])[1 + n % 5 % 3], 100 + n
    from generate_series(1, 50) n`)
await addViews()

const bundler = await context({
  entryPoints: ['examples/tiles/page.js'],
  bundle: true,
  format: 'esm',
  outdir: 'examples/tiles/dist',
  write: false,
})
atEnd(() => bundler.dispose())
const { port } = await bundler.serve({ servedir: 'examples/tiles', host: '127.0.0.1', port: 0 })
const site = { origin: `http://127.0.0.1:${port}` }
const recorded = await recordStatements(database)
const server = await startServer(recorded, { cors: [site.origin] })

const ORACLES = {
  views: 'select count(*) from page_views',
  load: 'select avg(load_ms)::int from page_views',
  slowest: 'select max(load_ms) from page_views',
  revenue: "select trim_scale(sum(total)) from orders where status = 'paid'",
  customers: 'select count(*) from customers',
  pages: 'select path, count(*) from page_views group by 1 order by 2 desc, 1 limit 5',
  countries: 'select country, count(*) from page_views group by 1 order by 2 desc, 1 limit 5',
  latest: 'select path, load_ms from page_views order by id desc limit 5',
  orders: 'select status, count(*) from orders group by 1 order by 1',
  products: 'select category, count(*) from products group by 1 order by 1 limit 5',
}
const open = (t, origin) => visit(t, `/?server=${origin}`, site, { locale: 'en-US' })
const says = (page, name, hasText) => page.locator(`#${name} p`, { hasText }).waitFor()

async function shows(t, pages, name) {
  const expected = (await database.rows(ORACLES[name])).flatMap(Object.values).map(String)
  for (const page of pages) {
    const cells = async () =>
      (await page.locator(`#${name} td`).allTextContents()).map((text) => text.replaceAll(',', ''))
    await waitFor(async () => String(await cells()) === String(expected), 30_000).catch(() => {})
    t.strictSame(await cells(), expected, name)
    await says(page, name, /^Checked \d+ s ago\.$/)
  }
}

t.test(
  'four viewers get ten tiles each, from one connection each and shared queries',
  async (t) => {
    const started = Date.now()
    const pages = await Promise.all([1, 2, 3, 4].map(() => open(t, server.origin)))
    t.equal(await pages[0].locator('section').count(), 10)
    for (const name of Object.keys(ORACLES)) await shows(t, pages, name)
    await addViews()
    await shows(t, pages, 'views')

    const queriesOf = (table) =>
      recorded.statements.filter(
        ({ sql }) =>
          sql.startsWith('select ') &&
          sql.includes(`from "public"."${table}"`) &&
          !/limit 0\b/.test(sql),
      ).length
    const seconds = (Date.now() - started) / 1000
    for (const [table, tiles, interval] of [
      ['orders', 2, 60],
      ['page_views', 6, 1],
    ]) {
      const queries = queriesOf(table)
      t.ok(
        queries >= tiles && queries <= tiles * Math.ceil(seconds / interval),
        `${queries} of ${table}`,
      )
    }
    await Promise.all(pages.map((page) => page.close()))
    const connections = () => server.logs.filter(({ path, stream }) => path === '/watch' && stream)
    await waitFor(() => connections().length >= pages.length)
    t.equal(connections().length, pages.length)
  },
)

t.test(
  'a tile says that it is behind while its table is locked or the server is away',
  async (t) => {
    let isDown = false
    const proxy = await startProxy(server.origin, () => (isDown ? { pass: () => 0 } : {}))
    const page = await open(t, proxy.url)
    for (const name of ['views', 'orders', 'revenue']) await shows(t, [page], name)

    const unlock = await lockTable(t, database, 'page_views', 'delete from page_views where id < 9')
    await says(page, 'views', /^Behind\. Checked \d+ s ago\.$/)
    await says(page, 'orders', /^Checked/)
    await unlock()
    await shows(t, [page], 'views')

    isDown = true
    proxy.cutAll()
    await says(page, 'orders', /^Behind\. Checked \d+ s ago\. The connection failed/)
    await addViews()
    isDown = false
    for (const name of ['views', 'orders']) await shows(t, [page], name)

    await page.setViewportSize({ width: 320, height: 640 })
    t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320)
  },
)
