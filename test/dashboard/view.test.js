import t from 'tap'
import { hashOf, plainView, requestOf, viewOf } from '../../dist/src/dashboard/view.js'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(String.raw`
  create table notes (id int primary key, "a.b" text, at timestamptz, parent int references notes);
  insert into notes select n, (array['50%', 'a_b', 'axb', 'a*b', 'c\d', '"),(', 'it''s $(x)', null])[n % 8 + 1],
    timestamptz '2024-03-28Z' + n * interval '1 hour', nullif(n / 2, 0) from generate_series(1, 150) n`)
const server = await startServer(database, { 'api-key': 'sesame' })
const headers = { authorization: 'Bearer sesame' }
// It is 1 April in Berlin already, after a day of 23 hours.
const NOW = new Date('2024-03-31T22:30Z')

function requestWith(field, word, value) {
  const view = { ...plainView('tables/notes', 'Europe/Berlin'), filters: [{ field, word, value }] }
  return requestOf(viewOf(hashOf(view)), server.origin, NOW)
}
async function sameRows(t, url, condition, values = []) {
  const rows = await (await fetch(url, { headers })).json()
  const sql = `select id from notes n where ${condition} order by id`
  const expected = (await database.pool.query(sql, values)).rows
  t.ok(expected.length > 0)
  t.strictSame(
    rows.map(({ id }) => ({ id })),
    expected,
    url.search,
  )
}

t.test("a filter's text means only itself", async (t) => {
  const found = 'coalesce(strpos(lower("a.b"), lower($1)) > 0, false)'
  for (const text of ['%', 'A_', '*', '\\', '"),', "'s $("]) {
    await sameRows(t, requestWith({ column: 'a.b' }, 'contains', text), found, [text])
    await sameRows(t, requestWith({ column: 'a.b' }, 'lacks', text), `not ${found}`, [text])
    const related = requestWith({ column: 'a.b', via: 'parent' }, 'lacks', text)
    await sameRows(t, related, `not exists (select from notes where id = n.parent and ${found})`, [
      text,
    ])
  }
})

t.test("days begin and end in the view's zone", async (t) => {
  const day = "(at at time zone 'Europe/Berlin')::date"
  const at = { column: 'at' }
  await sameRows(t, requestWith(at, 'on', '2024-03-31'), `${day} = '2024-03-31'`)
  await sameRows(t, requestWith(at, 'until', '2024-03-31'), `${day} <= '2024-03-31'`)
  await sameRows(t, requestWith(at, 'last', '3'), `${day} between '2024-03-30' and '2024-04-01'`)
  t.throws(() => requestWith(at, 'on', '2024-02-30'), /no day/)
})

t.test('a released URL keeps its request', async (t) => {
  const view = viewOf('#/tables/notes?id=lt.3&order=id.desc&_chart=id&_live=on')
  t.match(view, { live: true, chart: 'id' })
  t.equal(
    requestOf(view, 'http://127.0.0.1/base/').href,
    'http://127.0.0.1/base/live/notes?id=lt.3',
  )
})

t.test(
  "a filter on a column that is named like one of the page's parameters is kept",
  async (t) => {
    const filters = '_current=is.true&_row=eq.1'
    const view = viewOf(`#/tables/notes?${filters}`)
    t.match(view, { current: false, row: null })
    const changed = viewOf(hashOf({ ...view, current: true, row: '["1.5"]' }))
    t.match(changed, { current: true, row: '["1.5"]' })
    t.equal(requestOf(changed, server.origin).search, `?${filters}`)
  },
)
