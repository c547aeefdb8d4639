import t from 'tap'
import { KeysetWalk } from '../../dist/db/read/keyset-walk.js'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'
import { seeded } from '../support/wait.js'

const database = await createDatabase(`
  create table big as select 2 * n as id, nullif(n * 7 % 23, 0) as a, nullif(n % 5, 0) as b, repeat('x', 1000) as padding from generate_series(1, 50000) n;
  alter table big add primary key (id);
  create index on big (a, b desc, id)`)
const server = await startServer(database)

let lookAheads = 0
const { page } = KeysetWalk.prototype
KeysetWalk.prototype.page = function (size, skip) {
  if (skip) lookAheads++
  return page.call(this, size, skip)
}
t.beforeEach(() => void (lookAheads = 0))
const idsOf = async (search) => (await server.lines(`/tables/big${search}`)).map((line) => parseInt(line.slice('{"id":'.length)))

t.test('pages that are read two at a time equal one ORDER BY, also across index ranges', async (t) => {
  for (const [search, sql] of [['', 'order by id'], ['?order=a,b.desc', 'order by a, b desc, id'], ['?order=a,b.desc&id=gt.9000&offset=77', 'where id > 9000 order by a, b desc, id offset 77']]) {
    t.equal((await idsOf(search)).join(), (await database.column(`select id from big ${sql}`)).join(), search)
  }
  t.ok(lookAheads > 3)
})

t.test('while other rows come and go and backends die, each row that stays comes once', async (t) => {
  const random = seeded(8)
  let reading = true
  const writing = (async () => {
    for (let turn = 1; reading; turn++) {
      await database.rows(`delete from big where id % 2 = 1 and id > ${random(100_000)};
        insert into big select n, 1, 1, '' from generate_series(${1 + 2 * random(500)}, 100000, 1000) n on conflict do nothing`)
      if (turn % 10 === 0 && lookAheads > 0) await database.rows("select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and query ~ 'offset \\d+ limit'")
    }
  })()
  for (let round = 0; round < 3; round++) {
    const ids = await idsOf('')
    t.ok(ids.every((id, index) => index === 0 || id > ids[index - 1]))
    t.equal(ids.filter((id) => id % 2 === 0).length, 50_000)
  }
  reading = false
  await writing
  t.ok(lookAheads > 0)
})
