// The page's filters, measures and numbers, type by type.
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { startServer } from '../support/server.js'
import { choose, press, shows, visit as visitAt } from './browser.js'

const CODE = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'
const database = await createDatabase(`
  create type mood as enum ('sad', 'so, so', 'glad');
  create table people (id int primary key, name text, nickname text);
  insert into people values (1, 'Chen', 'C'), (2, 'Chen', 'C');
  create table things (
    id int primary key, person_id int references people, code uuid, doc jsonb, mood mood,
    units int, price money, share numeric, at point);
  insert into things values
    (1, 1, '${CODE}', '{"wood": "Oak", "size": 1.10}', 'sad', 2, 1000.5, 0.00000001, '(1,2)'),
    (2, 2, '${CODE.replace('9c0b', '0000')}', '{}', 'glad', 3, 2.25, null, null),
    (3, 2, null, null, 'so, so', 1500, null, null, null);
  create table notes (id int primary key, body json);
  insert into notes values (1, '{"a": 1}'), (2, '{"a":1}'), (3, '[2]')`)
const reports = scratchFolder({
  'moody.sql': '-- param: feeling mood\nselect id from things where mood = $1',
})
const server = await startServer(database, { reports })
const visit = (t, path) => visitAt(t, path, server)

t.test('JSON, a UUID, an integer and an enum can be filtered', async (t) => {
  const page = await visit(t, '/#/tables/things?select=id')
  const value = page.getByLabel('Value', { exact: true })
  const filterOn = async (column) => {
    for (const old of await page.getByLabel(/^Remove filter/).all()) await old.click()
    await shows(t, page, ['1', '2', '3'])
    await press(page, '+ Filter')
    await press(page, column)
  }
  await filterOn('doc')
  await value.fill('oak')
  await shows(t, page, ['1'])

  await filterOn('code')
  await value.fill('-0000')
  await shows(t, page, ['2'])
  await value.fill(CODE)
  await shows(t, page, ['1'])
  t.equal(await page.getByLabel('Condition').inputValue(), 'eq')

  await filterOn('units')
  await choose(page, 'Condition', 'is more than')
  await value.fill('2.5')
  await shows(t, page, ['2', '3'])
  await value.fill('1,000')
  await shows(t, page, ['3'])

  await filterOn('mood')
  await choose(page, 'Value', 'glad')
  await shows(t, page, ['2'])
  await choose(page, 'Condition', 'is one of')
  await choose(page, 'Add a value', 'so, so')
  await shows(t, page, ['2', '3'])
})

t.test('a column of type json lists its commonest values', async (t) => {
  const page = await visit(t, '/#/tables/notes')
  await press(page, 'More about body')
  await press(page, '{"a":1} 2')
  await shows(t, page, ['1', '{"a":1}', '2', '{"a":1}'])
})

t.test("a report waits for its required parameter, which lists its enum's values", async (t) => {
  const page = await visit(t, '/#/reports/moody')
  await page.getByText('Fill in feeling to run this report.').waitFor()
  t.equal(await page.getByRole('alert').count(), 0)
  await choose(page, 'feeling', 'glad')
  await shows(t, page, ['2'])
})

t.test('money can be summed, and a point cannot be sorted', async (t) => {
  const page = await visit(t, '/#/tables/things')
  t.ok(await page.getByRole('button', { name: 'at point' }).isDisabled())
  t.ok(await page.getByRole('button', { name: 'doc jsonb' }).isEnabled())
  await press(page, 'Summarize')
  await choose(page, 'Measure', 'Sum of')
  await choose(page, 'Measured column', 'price')
  await shows(t, page, ['1,002.75'])
})

t.test('numbers read as in psql, also when they are kept current', async (t) => {
  for (const mode of ['', '&_current=on']) {
    const page = await visit(t, `/#/tables/things?select=share,doc&id=eq.1${mode}`)
    await shows(t, page, ['0.00000001', '{"size":1.10,"wood":"Oak"}'])
    const groups = await visit(t, `/#/tables/things?select=doc,count()&id=eq.1${mode}`)
    await shows(t, groups, ['{"size":1.10,"wood":"Oak"}', '1'])
  }
  await shows(t, await visit(t, '/#/tables/things?select=units.avg()&id=lt.3'), ['2.5'])
})

t.test('namesakes are kept apart, and a top five stays a ranking', async (t) => {
  const page = await visit(t, '/#/tables/things?select=sum:units.sum(),count()')
  await press(page, '+ Group')
  await press(page, 'people › name')
  await choose(page, 'Groups to show', 'Top 5')
  await shows(t, page, ['Chen', '2', '1,503', '2', 'Chen', '1', '2', '1'])
  await press(page, 'Remove measure sum')
  await shows(t, page, ['Chen', '2', '2', 'Chen', '1', '1'])

  await press(page, 'Remove group person_id')
  await shows(t, page, ['Chen', '3'])
  await page.getByText('people with the same name are one group.').waitFor()
  await press(page, 'Keep them apart')
  await shows(t, page, ['Chen', '2', '2', 'Chen', '1', '1'])
})
