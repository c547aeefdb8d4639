// Reading, scrolling and moving about in the page.
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { startServer } from '../support/server.js'
import { shows, visit as visitAt } from './browser.js'

const LONG_NAME = 'a_table_whose_name_is_far_too_long_for_the_list_at_the_side'
const database = await createDatabase(`
  create table staff (id int primary key, boss_id int references staff, name text, grade int);
  comment on column staff.grade is 'From <b>1</b> to 3';
  insert into staff select n, nullif(n / 2, 0), 'person ' || n, nullif(n % 4, 0)
    from generate_series(1, 1500) n;
  create view graded as select id, grade from staff;
  create view endless as select n from generate_series(1, 10001) n;
  create table ${LONG_NAME} (id int primary key);
  create table many (id int primary key);
  insert into many select generate_series(1, 12000);
  analyze many;
  create table drafts (id int primary key, old text);
  insert into drafts values (1, 'kept');
  create schema sales;
  create table sales.staff (id int primary key, region text);
  create table sales.deals (id int primary key, staff_id int references sales.staff);
  insert into sales.staff values (7, 'north');
  insert into sales.deals values (1, 7)`)
const reports = scratchFolder({ 'drafts.sql': 'select * from drafts' })
const server = await startServer(database, { schema: ['public', 'sales'], reports })
const visit = (t, path, options) => visitAt(t, path, server, options)
const names = (page) => page.locator('.head .sort b').allTextContents()
const scrollTop = (page) => page.locator('#grid').evaluate((grid) => grid.scrollTop)

async function scrollToRow(page, row) {
  await page.waitForFunction(
    (top) => {
      const grid = document.getElementById('grid')
      grid.scrollTo(0, top)
      return grid.scrollTop === top
    },
    (row - 1) * 32,
  )
  await page.getByLabel(`Open row ${row}`, { exact: true }).waitFor()
}

/** The first cell of each row, as it was when the row first came into sight. */
const scrollThrough = (page) =>
  page.locator('#grid').evaluate(async (grid) => {
    const seen = []
    while (
      seen.length < grid.ariaRowCount - 1 ||
      document.getElementById('state').textContent !== 'Complete'
    ) {
      for (const row of grid.querySelectorAll('.body .row')) {
        seen[row.ariaRowIndex - 2] ??= Number(row.children[1].textContent)
      }
      grid.scrollTo(0, (seen.length - 1) * 32)
      await new Promise(requestAnimationFrame)
    }
    return seen
  })

for (const path of ['graded?order=grade', 'staff?select=id&order=grade']) {
  t.test(`scrolling through ${path}, which has ties, shows each row once`, async (t) => {
    const page = await visit(t, `/#/tables/${path}`, { viewport: { width: 800, height: 3000 } })
    await page.getByRole('cell').first().waitFor()
    t.strictSame(
      (await scrollThrough(page)).sort((a, b) => a - b),
      await database.column('select id from staff order by id'),
    )
  })
}

t.test('a preview without a key says where it ends', async (t) => {
  const page = await visit(t, '/#/tables/endless')
  await page.reaches('Preview')
  t.equal(await page.textContent('#count'), 'First 10,000 rows')
  t.match(await page.textContent('#notice'), /no key from which to read on/)
})

t.test('a total that is guessed says so, also after an offset', async (t) => {
  const page = await visit(t, '/#/tables/many?offset=5000')
  await page.locator('#count', { hasText: ' of ' }).waitFor()
  t.equal(await page.textContent('#count'), '200 rows of about 7,000')
})

t.test('a cut while scrolling can be continued', async (t) => {
  const page = await visit(t, '/#/tables/staff?select=id&limit=500')
  await page.reaches('Preview')
  await page.route(/_after/, (route) => route.abort())
  await page.press('#grid', 'End')
  await page.reaches('Failed')
  await page.unroute(/_after/)
  await page.getByRole('button', { name: 'Continue' }).click()
  await page.locator('#grid').evaluate((grid) => grid.scrollTo(0, 0))
  t.strictSame(
    await scrollThrough(page),
    await database.column('select id from staff where id <= 500 order by id'),
  )
})

t.test('a renamed column shows under its new name', async (t) => {
  const table = await visit(t, '/#/tables/drafts')
  const report = await visit(t, '/#/reports/drafts')
  for (const page of [table, report]) await page.reaches('Complete')
  await database.rows('alter table drafts rename old to new')
  for (const page of [table, report]) {
    await page.getByRole('button', { name: 'Refresh' }).click()
    if (page === table) await page.getByLabel('More about new').waitFor()
    else await page.getByRole('button', { name: 'new' }).waitFor()
    await shows(t, page, ['1', 'kept'])
    t.strictSame(await names(page), ['id', 'new'])
  }
})

t.test("another schema's tables can be found, followed and downloaded", async (t) => {
  const page = await visit(t, '/')
  await page.getByLabel('Find a table or report').fill('sales.d')
  await page.getByRole('link', { name: 'deals' }).click()
  await page.getByRole('link', { name: '7' }).click()
  await page.getByRole('cell', { name: 'north' }).waitFor()
  await page.getByRole('button', { name: 'Download' }).click()
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name: 'CSV .csv' }).click(),
  ])
  t.equal(
    (await (await download.createReadStream()).toArray()).join(''),
    'id,region\r\n7,north\r\n',
  )
})

t.test('Tab stays among the rows in sight, and Back returns to them', async (t) => {
  const page = await visit(t, '/#/tables/staff')
  await page.reaches('Preview')
  await scrollToRow(page, 700)
  const top = await scrollTop(page)
  await page.focus('#grid')
  for (let step = 0; step < 10; step++) await page.keyboard.press('Tab')
  t.equal(await page.locator(':focus').textContent(), '350', "row 700's link")
  t.equal(await scrollTop(page), top)

  await page.keyboard.press('Enter')
  await page.reaches('Complete')
  t.equal(await page.locator(':focus').evaluate(({ tagName }) => tagName), 'H1')
  await page.goBack()
  await page.getByLabel('Open row 700').waitFor()
  t.equal(await scrollTop(page), top)
})

t.test('a row opens whole without its key in sight, with a link in each direction', async (t) => {
  const page = await visit(t, '/#/tables/staff?select=name')
  await page.getByLabel('Open row 5', { exact: true }).click()
  await page.locator('dd').first().waitFor()
  t.strictSame(await page.locator('dd').allTextContents(), ['5', '2', 'person 5', '1'])
  t.strictSame(await names(page), ['name'])
  t.match(await page.textContent('dl'), 'From <b>1</b> to 3')
  t.strictSame((await page.locator('.panel a').allTextContents()).sort(), [
    'graded by boss_id',
    'staff whose boss_id is this id',
    'staff whose id is this boss_id',
  ])
})

t.test('NULLs come last in both directions, and names and comments have tooltips', async (t) => {
  const page = await visit(t, '/#/tables/staff?select=grade&order=grade')
  await page.getByTitle('From <b>1</b> to 3').locator('.sort').click()
  await page.reaches('Preview')
  t.equal((await page.cells())[0], '3')
  t.ok(await page.getByTitle(LONG_NAME).isVisible())
})
