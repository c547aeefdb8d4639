import t from 'tap'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'
import { choose, press, shows, visit as visitAt } from './browser.js'

const database = await createDatabase(`
  create table sales (id serial primary key, at timestamptz, region text, total numeric(8,2));
  insert into sales (at, region, total) values
    ('2024-01-06 10:05Z', 'north', 10), ('2024-01-06 10:40Z', 'north', 20),
    ('2024-01-07 10:00Z', 'south', 40), ('2024-04-10 10:00Z', 'south', 80), ('2034-01-01Z', 'far', 1)`)
const server = await startServer(database)
const visit = (t, query) => visitAt(t, `/#/tables/sales?${query}`, server)

t.test(
  'months without rows are filled, in a released URL too, until that is turned off',
  async (t) => {
    const page = await visit(t, 'select=month:at.trunc(month)::date,count()&id=lt.5')
    await shows(t, page, [
      '2024-01-01',
      '3',
      '2024-02-01',
      '0',
      '2024-03-01',
      '0',
      '2024-04-01',
      '1',
    ])
    t.match(page.url(), '_fill=true')
    await page.getByRole('switch', { name: 'Empty buckets' }).uncheck()
    await shows(t, page, ['2024-01-01', '3', '2024-04-01', '1'])
    await page.getByRole('switch', { name: 'Empty buckets' }).check()
    await press(page, 'Remove group month')
    await shows(t, page, ['4'])
  },
)

t.test('buckets that are too many to fill are shown without the empty ones', async (t) => {
  const page = await visit(t, 'select=minute:at.trunc(minute),count()')
  await page.reaches('Complete')
  t.equal(await page.textContent('#count'), '5 rows')
  t.notOk(await page.getByRole('switch', { name: 'Empty buckets' }).isChecked())
})

t.test('a bucket can be a quarter of an hour, or a week from Sunday', async (t) => {
  const page = await visit(t, 'select=day:at.trunc(day)::date,region,count()&id=lt.3')
  await choose(page, 'Time bucket', 'per 15 minutes')
  await shows(
    t,
    page,
    [
      ['00', '1'],
      ['15', '0'],
      ['30', '1'],
    ].flatMap(([minute, count]) => [`2024-01-06 10:${minute}:00+00`, 'north', count]),
  )
  await choose(page, 'Time bucket', 'per week')
  await shows(t, page, ['2024-01-01', 'north', '2'])
  await choose(page, 'First day of the week', 'from Sunday')
  await shows(t, page, ['2023-12-31', 'north', '2'])
  await press(page, 'More about region')
  await t.resolves(page.getByRole('button', { name: 'north 2' }).waitFor())
})

t.test(
  'percentiles and the deviation are measures, and data files have them as numbers',
  async (t) => {
    const page = await visit(t, 'select=sum:total.sum()&id=lt.4')
    await choose(page, 'Measure', 'Standard deviation of')
    await shows(t, page, [
      await database.value('select trim_scale(stddev_samp(total))::text from sales where id < 4'),
    ])
    await choose(page, 'Measure', 'Percentile of')
    await choose(page, 'Percentile', 'at 75%')
    await shows(t, page, ['30.00'])
    t.equal(await page.textContent('.figures .hint'), 'Percentile 75 of total')

    await press(page, 'Download')
    for (const name of ['Parquet', 'Arrow stream', 'Arrow file']) {
      const url = await page.getByRole('link', { name }).getAttribute('href')
      t.match(url, '_numbers=native')
      t.equal((await fetch(url)).status, 200)
    }
  },
)

t.test("a URL without a known zone is in the server's, and the page says so", async (t) => {
  const zoned = await startServer(database, { 'time-zone': 'Asia/Tokyo' })
  for (const zone of ['', '&_tz=Mars/Olympus']) {
    const page = await visitAt(t, `/#/tables/sales?select=at&id=eq.1${zone}`, zoned)
    await shows(t, page, ['2024-01-06 19:05:00+09'])
    t.equal(await page.getByLabel('Time zone').inputValue(), 'Asia/Tokyo')
  }
})
