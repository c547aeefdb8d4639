import t from 'tap'
import { createDatabase } from '../support/database.js'
import { drain, follow } from '../support/http.js'
import { cli } from '../support/process.js'
import { startProxy } from '../support/proxy.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table big as select n as id, repeat('x', 500) as padding from generate_series(1, 60000) n;
  alter table big add primary key (id);
  create table events (id int primary key);
  create view slow as select pg_sleep(6)::text as slept`)
await cli(['track', 'events', '--apply', '--db', database.url])

t.test(
  'after connections go silent, requests and streams go on, and a slow query is left alone',
  async (t) => {
    const proxy = await startProxy(database.url, () => ({}))
    const [server, idle, healthy] = [
      await startServer(proxy),
      await startServer(proxy),
      await startServer(database),
    ]
    await Promise.all(Array.from({ length: 10 }, () => server.lines('/tables/big?limit=900')))
    const keyset = await server.open('/tables/big')
    const live = follow(await server.open('/live/events'))
    await database.rows('insert into events values (1)')
    await waitFor(() => live.text.includes('"id":1'))

    proxy.silenceAll()
    await database.rows('insert into events values (2)')
    let answers
    void Promise.all([
      server.lines('/tables/big?limit=1'),
      drain(keyset),
      healthy.lines('/tables/slow'),
    ]).then((all) => (answers = all))
    t.equal((await idle.get('/readyz')).status, 503, 'the silence struck')
    await waitFor(() => live.text.includes('"id":2'))
    live.leave()
    const [first, all, slow] = await waitFor(() => answers)
    const expected = await database.oracle('select * from big order by id')
    t.strictSame(first, expected.slice(0, 1))
    t.ok(all.complete && all.lines.join() === expected.join())
    t.strictSame(slow, ['{"slept":""}'])
    await waitFor(async () => (await idle.get('/readyz')).status === 200)
    proxy.cutAll()
  },
)
