import t from 'tap'
import { createDb, expose } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { SSE } from '../support/events.js'
import { drain, follow } from '../support/http.js'
import { startApp } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table pages (id int primary key, n int, size int);
  insert into pages select id, 0, case when id < 10 then 900 else 12000000 end from generate_series(1, 20) id;
  create view texts as select id, n, repeat('x', size) as body from pages`)
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())

/** Its store has room for three of the largest results. */
const startWith = (maxWatchBytes) =>
  startApp(
    (app) => app.get('/texts', () => expose(db.selectFrom('texts').selectAll(), { key: ['id'] })),
    { maxWatchBytes, maxWatchTotalBytes: 3 * maxWatchBytes },
  )
const pathOf = (id, seconds = 3600) => `/texts?id=eq.${id}&_watch=${seconds}`
const oracle = async (id) => [
  JSON.parse(await database.oracle(`select * from texts where id = ${id}`)),
]

/** Gives a function that gives the results so far, once there is one. */
async function subscribe(t, app, path, headers) {
  const seen = follow(await app.open(path, headers))
  t.teardown(seen.leave)
  const results = () => (seen.text.match(/\{"at".*(?=\n)/g) ?? []).map((line) => JSON.parse(line))
  await waitFor(() => results().length > 0)
  return results
}

t.test('a result that was dropped to make room is read again for a newcomer', async (t) => {
  const app = await startWith(1000)
  const first = await subscribe(t, app, pathOf(1))
  const second = await subscribe(t, app, pathOf(1), SSE)
  t.strictSame(second(), first(), 'while there is room, it is kept')

  await database.rows('update pages set n = 1 where id = 1')
  for (const id of [2, 3, 4]) await subscribe(t, app, pathOf(id))
  const third = await subscribe(t, app, pathOf(1))
  t.strictSame(third()[0].rows, await oracle(1))
  await waitFor(() => first().length === 2 && second().length === 2)
  t.strictSame([first()[1], second()[1]], [third()[0], third()[0]])
})

t.test('more watches than there is room for each get every change, once', async (t) => {
  const app = await startWith(1000)
  const ids = [2, 3, 4, 5, 6, 7, 8, 9]
  const watches = []
  for (const id of ids) watches.push(await subscribe(t, app, pathOf(id, 0.1)))
  for (const n of [1, 2]) {
    await database.rows(`update pages set n = ${n} where id between 2 and 9`)
    await waitFor(() => watches.every((results) => results().at(-1).rows[0].n === n))
  }
  for (const [nth, results] of watches.entries()) {
    t.equal(results().length, 3)
    t.strictSame(results()[2].rows, await oracle(ids[nth]))
  }
})

t.test('results that slow readers hold count too, until those leave', async (t) => {
  const app = await startWith(12_001_000)
  const slow = []
  t.teardown(() => slow.forEach((response) => response.destroy()))
  for (const id of [11, 12, 13]) slow.push(await app.open(pathOf(id)))
  t.strictSame(
    slow.map(({ statusCode }) => statusCode),
    [200, 200, 200],
  )
  const poll = async () => drain(await app.open(`${pathOf(14)}&_poll=true`))
  const refused = await poll()
  t.equal(refused.status, 429)
  t.equal(refused.json.code, 'TOO_MANY_STREAMS')

  slow[0].destroy()
  const { json } = await waitFor(async () => {
    const answer = await poll()
    return answer.status === 200 && answer
  })
  t.ok(JSON.stringify(json.rows) === JSON.stringify(await oracle(14)))
})
