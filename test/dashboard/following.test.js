// What Live and Keep current ask for, and what the page makes of the rows that the client has parsed.
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { Received } from '../../dist/src/dashboard/data/received.js'
import { cellText } from '../../dist/src/dashboard/model/cell-text.js'
import { questionOf } from '../../dist/src/dashboard/model/question.js'
import { viewToRead } from '../../dist/src/dashboard/model/reading.js'
import { sourcesOf } from '../../dist/src/dashboard/model/source.js'
import { requestOf, viewOf } from '../../dist/src/dashboard/view.js'
import { createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { cli } from '../support/process.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table samples (id int primary key, share numeric, sizes numeric(5,2)[], doc jsonb);
  insert into samples values
    (1, 1.10, '{1.10,NULL,NaN}', '10'), (2, 10.125, '[0:1][1:1]={{2.00},{-3}}', '9'),
    (3, 9, '{}', '[1.10]'), (4, 'NaN', null, null);
  create table scores (id int primary key, points int);
  insert into scores values (1, 10)`)
for (const table of ['samples', 'scores'])
  await cli(['track', table, '--apply', '--db', database.url])
const reports = scratchFolder({ 'sampled.sql': 'select * from samples order by id' })
const server = await startServer(database, { reports })
const sources = sourcesOf((await server.get('/tables')).json, (await server.get('/reports')).json)
const client = createClient()

/** Gives the page's rows once it has received this many. */
function follow(t, hash) {
  const view = viewOf(hash)
  const question = questionOf(
    sources.find(({ path }) => path === view.path),
    view,
  )
  const url = requestOf(viewToRead(question), server.origin)
  const stream = view.live ? client.live(url) : client.watch(url)
  t.teardown(() => stream.return())
  const received = new Received(question)
  return async (count) => {
    while (received.store.received < count) received.add([(await stream.next()).value].flat())
    const columns = received.otherColumns ?? question.columns
    return received.store.rows.map((row) => columns.map((each) => cellText(row[each.name], each)))
  }
}

for (const path of [
  'tables/samples?_live=on',
  'tables/samples?_current=on',
  'reports/sampled?_current=on',
]) {
  t.test(`the numbers of ${path} have PostgreSQL's digits`, async (t) => {
    const expected = await database.rows(`
      select id::text, coalesce(share::text, 'null') as share,
        coalesce(to_json(sizes)::text, 'null') as sizes, coalesce(doc::text, 'null') as doc
      from samples order by id`)
    t.strictSame((await follow(t, path)(4)).sort(), expected.map(Object.values))
  })
}

t.test('what is read as text is not ordered as text', async (t) => {
  for (const [query, column] of [
    ['select=id,share&order=share', 'share'],
    ['select=id,part:share&order=part', 'share'],
    ['select=id,part:share&order=part,id', 'share'],
    ['select=id,paper:doc&order=paper,id', 'doc'],
  ]) {
    const rows = await follow(t, `tables/samples?${query}&_current=on`)(4)
    t.strictSame(
      rows.map(([id]) => Number(id)),
      await database.column(`select id from samples order by ${column}`),
      query,
    )
  }
})

t.test('a live update replaces its row, also under a select written by hand', async (t) => {
  const rowsAfter = follow(t, 'tables/scores?select=points::text&_live=on')
  t.strictSame(await rowsAfter(1), [['10']])
  await database.rows('update scores set points = 11')
  t.strictSame(await rowsAfter(2), [['11']])
})
