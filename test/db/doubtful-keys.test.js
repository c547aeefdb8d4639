import t from 'tap'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { query } from '../support/http.js'
import { startServer } from '../support/server.js'
import { collect } from '../support/wait.js'

// In each table the first page, of 100 rows, ends between two rows that tie.
const database = await createDatabase(`
  create extension citext;
  create table deferred (id int primary key deferrable, n int);
  set local session_replication_role = replica;
  insert into deferred select n / 2, n from generate_series(1, 3000) n;
  create table by_pattern (id citext not null, n int);
  create table by_text (like by_pattern);
  insert into by_pattern select case when n % 2 = 0 then 'k' else 'K' end || lpad((n / 2)::text, 5, '0'), n from generate_series(1, 3000) n;
  insert into by_text table by_pattern;
  create unique index on by_pattern (id text_pattern_ops);
  create unique index on by_text (id text_ops);
  create index on by_pattern (id);
  create index on by_text (id);
  create table sound (id varchar not null, n int);
  insert into sound select lpad(n::text, 5, '0'), n from generate_series(1, 3000) n;
  create unique index on sound (id text_pattern_ops);
  create index on sound (id)`)
const server = await startServer(database)
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())
const ALL = Array.from({ length: 3000 }, (_, index) => index + 1)
const numbers = (rows) => rows.map((row) => row.n).sort((a, b) => a - b)

for (const table of ['deferred', 'by_pattern', 'by_text']) {
  t.test(`no row of ${table} is lost to a unique index that holds ties`, async (t) => {
    t.ok(
      await database.value(`select count(distinct id) < count(*) from ${table}`),
      'it holds ties',
    )
    const { json, headers } = await server.get(`/tables/${table}`)
    t.equal(headers['rowstream-paging'], 'keyset')
    t.strictSame(numbers(json), ALL)
    t.strictSame(
      numbers(
        await collect(keyset(db.selectFrom(table).selectAll(), { orderBy: ['id'], pageSize: 100 })),
      ),
      ALL,
    )
    t.match(
      (await server.get(`/tables/${table}${query({ _after: JSON.stringify(json[99]) })}`)).json,
      { code: 'NOT_RESUMABLE' },
    )
  })
}

t.test("an operator class with the type's own equality still proves a key", async (t) => {
  t.equal((await server.get('/tables/sound?limit=5')).headers['rowstream-paging'], 'keyset')
})
