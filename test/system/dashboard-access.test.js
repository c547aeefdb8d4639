// Downloads and the API viewer, where they are refused or cannot show what they get.
import { readFileSync } from 'node:fs'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'
import { readSheets } from '../support/sheets.js'
import { visit } from './browser.js'

const database = await createDatabase(`
  create table notes (id int primary key, note text);
  insert into notes values (1, '=1+1');
  create schema sales;
  create table sales.notes as select 'of sales' as remark`)
const server = await startServer(database, { 'api-key': 'sesame', schema: ['public', 'sales'] })

async function signIn(t) {
  const page = await visit(t, '/#/tables/notes', server)
  await page.getByLabel('API key or JWT').fill('sesame')
  await page.keyboard.press('Enter')
  await page.reaches('Complete')
  return page
}

async function save(page, format) {
  await page.getByRole('button', { name: 'Download' }).click()
  await page.getByRole('link', { name: format }).click()
}

t.test('a refused download says why, and asks for a key', async (t) => {
  const page = await signIn(t)
  await page.evaluate(() => sessionStorage.setItem('rowstream credential', 'withdrawn'))
  await save(page, 'CSV .csv')
  await page.getByLabel('API key or JWT').waitFor()
  t.match(await page.textContent('.error'), /The download failed. The API key is not valid/)
})

t.test('a download that reaches no server says so', async (t) => {
  const page = await signIn(t)
  await page.route(/_download/, (route) => route.abort())
  await save(page, 'Excel .xlsx')
  t.match(await page.textContent('.error'), /The download failed. The connection failed/)
})

t.test('CSV for programs has no guard against formulas', async (t) => {
  const page = await signIn(t)
  const [file] = await Promise.all([page.waitForEvent('download'), save(page, 'CSV for programs')])
  t.equal(readFileSync(await file.path(), 'utf8'), 'id,note\r\n1,=1+1\r\n')
  t.equal(await page.getByRole('alert').count(), 0)
})

async function tryOut(page, path) {
  const panel = page.locator('.opblock', { has: page.locator(`[data-path="${path}"]`) })
  await panel.locator('.opblock-summary-control').click()
  await panel.getByRole('button', { name: 'Try it out' }).click()
  return Object.assign(panel, {
    field: (name) => panel.locator(`[data-param-name="${name}"] :is(input, select, textarea)`),
    execute: () => panel.getByRole('button', { name: 'Execute' }).click(),
    answers: (text) => panel.locator('.live-responses-table', { hasText: text }).waitFor(),
  })
}

t.test('the API viewer tells of a wrong key, and answers for a workbook and a watch', async (t) => {
  const page = await visit(t, '/docs', server)
  const enter = async (key) => {
    await page.fill('#key', key)
    await page.keyboard.press('Enter')
  }
  await enter('wrong')
  await page.getByText('does not accept that key').waitFor()
  await enter('sesame')

  const notes = await tryOut(page, '/tables/notes')
  await notes.field('_format').selectOption('xlsx')
  await notes.execute()
  const [file] = await Promise.all([
    page.waitForEvent('download'),
    notes.getByRole('link', { name: 'Download file' }).click(),
  ])
  t.equal(file.suggestedFilename(), 'notes.xlsx')
  t.strictSame(await readSheets(readFileSync(await file.path())), [
    [
      ['id', 'note'],
      [1, '=1+1'],
    ],
  ])

  await notes.field('_format').selectOption('ndjson')
  await notes.field('_watch').fill('1')
  await notes.execute()
  await t.resolves(notes.answers(/"rows":\s*\[/))

  const watches = await tryOut(page, '/watch')
  await watches.field('watches').fill('{"tile": "/tables/notes"}')
  await watches.field('_watch').fill('1')
  await watches.execute()
  await t.resolves(watches.answers('event: tile'))
})

t.test('the API viewer shows and reads the schema that its URL names', async (t) => {
  const page = await visit(t, '/docs?_schema=sales', server)
  await page.fill('#key', 'sesame')
  await page.keyboard.press('Enter')
  const notes = await tryOut(page, '/tables/notes')
  await notes.field('remark').fill('like.of*')
  await notes.execute()
  await t.resolves(notes.answers('of sales'))
})
