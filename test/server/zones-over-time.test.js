// The server's zones in what outlasts one request: live streams, watches and plans that are reused.
// The same instants in a `timestamptz` column are the oracle.
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { query } from '../support/http.js'
import { poll, subscribe } from '../support/live.js'
import { cli } from '../support/process.js'
import { startServer } from '../support/server.js'
import { watch } from '../support/watch.js'

const NEW_YORK = 'America/New_York'
const database = await createDatabase(`
  create table clocks (at timestamp primary key, n int);
  create table instants (at timestamptz primary key, n int)`)
await cli(['track', 'clocks', '--apply', '--db', database.url])

for (const stored of ['UTC', 'Europe/Berlin']) {
  const server = await startServer(database, { 'timestamp-zone': stored, 'time-zone': NEW_YORK })
  /** Adds a row to both tables for each of so many hours after 2024-03-09 began in UTC. */
  const add = (first, last = first) =>
    database.rows(`
      with added as (
        insert into instants select timestamptz '2024-03-09Z' + n * interval '1 hour', n
        from generate_series(${first}, ${last}) as n returning *)
      insert into clocks select at at time zone '${stored}', n from added`)
  const startWith = async (first, last) => {
    await database.rows('delete from clocks; delete from instants')
    await add(first, last)
  }
  const expected = async (search) => (await server.get(`/tables/instants${search}`)).json

  t.test(`a live stream of clocks in ${stored} is in the zone of each subscriber`, async (t) => {
    await startWith(0, 29)
    const searches = ['', '&_tz=UTC', '&_tz=Asia/Kolkata'].map((tz) => `?at=gte.2024-03-10${tz}`)
    const streams = []
    for (const search of searches) streams.push(await subscribe(t, server, `clocks${search}`))
    await add(30, 33)
    for (const [index, search] of searches.entries()) {
      const rows = await expected(search)
      t.strictSame(await streams[index].rows(rows.length), rows, search)
    }
    t.strictSame((await streams[0].rows(5)).slice(1, 3), [
      { at: '2024-03-10T01:00:00-05:00', n: 30 },
      { at: '2024-03-10T03:00:00-04:00', n: 31 },
    ])
  })

  t.test(`a live stream of clocks in ${stored} resumes after each row`, async (t) => {
    await startWith(29, 32)
    const rows = await expected('')
    const { lines } = await server.get('/live/clocks?_poll=true')
    for (const index of rows.keys()) {
      const position = JSON.stringify(JSON.parse(lines[index]).position)
      t.strictSame((await poll(server, 'clocks', position)).rows, rows.slice(index + 1))
    }
  })

  t.test(`a watch of clocks in ${stored} fills the days of each subscriber`, async (t) => {
    await startWith(0, 2)
    const searches = ['', '&_tz=UTC'].map(
      (tz) => `?select=at.trunc(day),n.sum()&_fill=true&at=lt.2024-03-13${tz}`,
    )
    const watches = []
    for (const search of searches) {
      watches.push(await watch(t, server, `/tables/clocks${search}&_watch=0.1`))
    }
    await add(50, 53)
    for (const [index, search] of searches.entries()) {
      await watches[index].shows(await server.lines(`/tables/instants${search}`))
    }
  })

  t.test(`a plan for clocks in ${stored} fills between each request's bounds`, async (t) => {
    await startWith(10, 40)
    const bounds = [
      ['2024-03-09', '2024-03-11'],
      ['Sun Mar 10 2024 04:00:00 GMT+0100 (CET)', '2024-03-12 3:00 PM'],
      ['-infinity', '2024-03-09T20:00Z'],
      ['2024-03-08 23:00 UTC+1', 'infinity'],
    ]
    for (const [from, to] of bounds) {
      const filled = Object.entries({ select: 'at.trunc(6h),count()', _fill: true })
      const search = query([...filled, ['at', `gt.${from}`], ['at', `lt.${to}`]])
      // Within `and`, values are part of the shape.
      const alone = query([...filled, ['and', `(at.gt."${from}",at.lt."${to}")`]])
      const { status, json } = await server.get(`/tables/clocks${search}`)
      t.strictSame([status, json], [200, await expected(alone)], from)
    }
  })
}
