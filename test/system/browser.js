import { chromium } from 'playwright-core'
import { atEnd } from '../support/database.js'
import { waitFor } from '../support/wait.js'
import { program } from './services.js'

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

/** Opens a page. A script's error, or a request to another host, fails the test. */
export async function visit(t, path, { origin }, options = {}) {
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

export const press = (page, name) => page.getByRole('button', { name, exact: true }).click()
export const choose = (page, name, label) =>
  page.getByLabel(name, { exact: true }).selectOption({ label })

/** Asserts that the grid comes to show these cells. */
export async function shows(t, page, cells) {
  let shown
  const isThere = async () => (shown = await page.cells()).join() === cells.join()
  await waitFor(isThere).catch(() => {})
  t.strictSame(shown, cells)
}
