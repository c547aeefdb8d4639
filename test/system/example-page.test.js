import { readFileSync } from 'node:fs'
import { chromium } from 'playwright-core'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { listening, start } from '../support/process.js'
import { installExample, readJson, run } from './outside-project.js'
import { program } from './services.js'

const database = await createDatabase(readFileSync('examples/application/schema.sql', 'utf8'))
const project = await installExample(
  readJson('examples/application/package.json').dependencies.kysely,
)

/** Runs in the page, and keeps every text that its progress line has had. */
function recordProgress() {
  window.progress = []
  const record = () => window.progress.push(document.querySelector('output')?.value)
  new MutationObserver(record).observe(document, {
    subtree: true,
    childList: true,
    characterData: true,
  })
}

t.test("the example builds, and its page shows a customer's rows as they come", async (t) => {
  await run(project, 'npm', 'run', 'build')
  const env = { DATABASE_URL: database.url, PORT: '0' }
  const app = start(process.execPath, ['dist/main.js'], { cwd: project, env })
  t.teardown(() => app.stop())
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? program('chromium'),
    args: ['--disable-gpu', '--disable-background-networking', '--disable-component-update'],
  })
  t.teardown(() => browser.close())
  const page = await browser.newPage()
  await page.addInitScript(recordProgress)
  await page.goto((await listening(app)).origin)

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
})
