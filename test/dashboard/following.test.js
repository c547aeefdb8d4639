// What Live and Keep current ask for, and what the page makes of the rows.
import t from 'tap'
import { readLive } from '../../dist/src/client/live.js'
import { readWatch } from '../../dist/src/client/watch.js'
import { parseResult, parseRows } from '../../dist/src/dashboard/data/parse-rows.js'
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
  create type crate as (width numeric);
  create table samples (
    id int primary key, share numeric, sizes numeric(5,2)[], doc jsonb, docs jsonb[], crate crate);
  insert into samples values
    (1, 1.10, '{1.10,NULL,NaN}', '10', '{[2.50]}', '(1.10)'),
    (2, 10.125, '[0:1][1:1]={{2.00},{-3}}', '9', '{}', '(3)'),
    (3, 9, '{}', '[1.10]', '{1.0,NULL}', null), (4, 'NaN', null, null, null, null);
  create table scores (id int primary key, points int);
  insert into scores values (1, 10)`)
for (const table of ['samples', 'scores'])
  await cli(['track', table, '--apply', '--db', database.url])
const reports = scratchFolder({ 'sampled.sql': 'select * from samples order by id' })
const server = await startServer(database, { reports })
const sources = sourcesOf((await server.get('/tables')).json, (await server.get('/reports')).json)

/** Gives the page's rows once it has received this many. */
function follow(t, hash) {
  const view = viewOf(hash)
  const question = questionOf(
    sources.find(({ path }) => path === view.path),
    view,
  )
  const url = requestOf(viewToRead(question), server.origin)
  const stream = view.live ? readLive({}, url, {}, parseRows) : readWatch({}, url, {}, parseResult)
  t.teardown(() => stream.return())
  const received = new Received(question)
  return async (count) => {
    while (received.store.received < count) received.add((await stream.next()).value)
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
        coalesce(to_json(sizes)::text, 'null') as sizes, coalesce(doc::text, 'null') as doc,
        coalesce(to_json(docs)::text, 'null') as docs,
        coalesce(to_json(crate)::text, 'null') as crate
      from samples order by id`)
    t.strictSame((await follow(t, path)(4)).sort(), expected.map(Object.values))
  })
}

t.test('the groups and sums of a summary that is kept current have them too', async (t) => {
  const expected = await database.rows(`
    select coalesce(doc::text, 'null') as doc, coalesce(to_json(sizes)::text, 'null') as sizes,
      sum(share)::text as total
    from samples group by samples.doc, samples.sizes`)
  const rows = await follow(t, 'tables/samples?select=doc,sizes,total:share.sum()&_current=on')(4)
  t.strictSame(rows.sort(), expected.map(Object.values).sort())
})

t.test('a live update replaces its row, also under a select written by hand', async (t) => {
  const rowsAfter = follow(t, 'tables/scores?select=points::text&_live=on')
  t.strictSame(await rowsAfter(1), [['10']])
  await database.rows('update scores set points = 11')
  t.strictSame(await rowsAfter(2), [['11']])
})
