import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const tenant = roleName()
const database = await createDatabase(`
  create table goods (
    id int generated always as identity primary key, sku varchar(5) unique, name text not null,
    price numeric(6, 2), cost numeric default 50, check (price >= cost));
  create view shelf as select id, sku, name as title, price, cost, price * 2 as doubled from goods;
  create table tags (id serial primary key, tag text unique, uses int, words text[]);
  create table users (id serial primary key, email text, name text not null, age int, left_on date);
  create unique index on users (email) where left_on is null;
  create table twice (code text, kind int);
  create unique index on twice (code) where kind = 1;
  create unique index on twice (code) where kind = 2;

  create table lowered (code text unique, name text not null, n int);
  insert into lowered values ('OLD', 'kept', 1), ('new', 'kept', 1);
  create function lower_code() returns trigger language plpgsql as
    'begin new.code := lower(new.code); new.n := 10 * new.n; return new; end';
  create trigger lower_code before insert on lowered for each row execute function lower_code();

  create table checked (id int primary key, a int check (a is not null), b int);
  create table summed (id int primary key, a int, b int, c int not null generated always as (a + b) stored);
  create table parted (id int primary key, a int, b int) partition by range (id);
  create table part (b int, a int not null, id int not null);
  alter table parted attach partition part default;
  create table preset (id int primary key, a int default current_setting('app.a')::int, b int);
  create function nobody() returns int language sql as 'select null::int';
  create table called (id int primary key, a int not null default nobody(), b int);
  create table elder (id int primary key, a int not null, b int, n serial);
  create table heir () inherits (elder);

  create role ${tenant};
  create table notes (id int primary key, owner text not null, body text);
  insert into notes values (1, '${tenant}', 'mine'), (2, 'other', 'theirs');
  alter table notes enable row level security;
  create policy own on notes using (owner = current_user);
  grant select, insert, update on notes to ${tenant}`)
const server = await startServer(database, { 'allow-import': true })
t.beforeEach(() =>
  database.rows(`truncate goods restart identity;
    insert into goods (sku, name, price, cost) values ('a', 'Ash', 5, 1), ('b', 'Box', 6, 1)`),
)

const MERGE = { prefer: 'resolution=merge-duplicates' }
const IGNORE = { prefer: 'resolution=ignore-duplicates' }
const send = async (path, csv, headers = MERGE, { post } = server) =>
  (await post(`/tables/${path}`, 'text/csv', `${csv}\n`, headers)).json
const rowsOf = (table) => database.column(`select x::text from ${table} x order by x`)
const counts = (inserted, updated, skipped) => ({ inserted, updated, skipped })

t.test('a record for a row that exists needs only its key and what changes', async (t) => {
  t.strictSame(await send('goods', 'id,price\n1,7\n2,8\n1,9'), counts(0, 3, 0))
  t.strictSame(await send('shelf?on_conflict=sku', 'sku,price\nb,10'), counts(0, 1, 0))
  t.strictSame(await send('goods', 'id,price\n1,99', IGNORE), counts(0, 0, 1))
  t.strictSame(await send('goods', 'id\n1'), counts(0, 0, 1))
  t.strictSame(await rowsOf('goods'), ['(1,a,Ash,9.00,1)', '(2,b,Box,10.00,1)'])
})

t.test('that holds wherever the need for a column is stated', async (t) => {
  for (const table of ['checked', 'summed', 'parted', 'preset', 'called']) {
    await database.rows(`insert into ${table} values (1, 2, 3)`)
    t.strictSame(await send(table, 'id,b\n1,4'), counts(0, 1, 0), table)
    t.strictSame(await database.rows(`select a, b from ${table}`), [{ a: 2, b: 4 }], table)
  }
})

t.test("an inheriting table's row is no duplicate, as it is none to PostgreSQL", async (t) => {
  await database.rows('insert into heir values (1, 0, 0), (2, 0, 0)')
  t.strictSame(await send('elder', 'id,a\n1,5'), counts(1, 0, 0))
  t.strictSame(await send('elder', 'id,a\n2,6', IGNORE), counts(1, 0, 0))
  t.strictSame(await database.column('select a from only elder order by id'), [5, 6])
})

t.test('a new row and a changed one are still held to their constraints', async (t) => {
  for (const [csv, message] of [
    ['id,price\n1,70\n3,80', /^Line 3 .*field "name": null value/],
    ['id,price\n1,7\n2,0.5', /^Line 3 .*check constraint/],
    ['id,price\n1,7\nx,7', /^Line 3 .*field "id": invalid input/],
    ['id,price\n1,7\n2,10000', /^Line 3 .*field "price": numeric field overflow/],
    ['id,sku\n1,abcdef', /^Line 2 .*field "sku": value too long/],
  ]) {
    t.match(await send('goods', csv), { code: 'BAD_RECORD', message })
  }
  t.strictSame(await rowsOf('goods'), ['(1,a,Ash,5.00,1)', '(2,b,Box,6.00,1)'])
  t.strictSame(await send('goods', 'id,sku\n1,"😀😀😀😀😀   "'), counts(0, 1, 0))
})

t.test('only new rows take ids, in the order of the file', async (t) => {
  const csv = (length) =>
    `tag,uses\n${Array.from({ length }, (_, n) => `t${n + 1},${length}`).join('\n')}`
  const path = 'tags?on_conflict=tag'
  t.strictSame(await send(path, csv(3000)), counts(3000, 0, 0))
  t.strictSame(await send(path, csv(3001)), counts(1, 3000, 0))
  t.strictSame(await send(path, csv(3002), IGNORE), counts(1, 0, 3001))
  t.strictSame(
    await database.rows(
      `select bool_and(tag = 't' || id) as in_order, min(uses), nextval('tags_id_seq')::int from tags`,
    ),
    [{ in_order: true, min: 3001, nextval: 3003 }],
  )
})

t.test('awkward values are merged as they are', async (t) => {
  const TAGS = ['NULL', 'a,"b"\\', '{ }', '']
  await database.rows('truncate tags')
  for (const [more, expected] of [
    [{ uses: 1 }, counts(4, 0, 0)],
    [{ uses: null }, counts(0, 4, 0)],
    [{ words: TAGS }, counts(0, 4, 0)],
  ]) {
    const body = JSON.stringify(TAGS.map((tag) => ({ tag, ...more })))
    const { json } = await server.post(
      '/tables/tags?on_conflict=tag',
      'application/json',
      body,
      MERGE,
    )
    t.strictSame(json, expected)
  }
  t.strictSame(
    await database.rows('select tag, uses, words from tags order by id'),
    TAGS.map((tag) => ({ tag, uses: null, words: TAGS })),
  )
})

t.test('a partial unique index tells duplicates among the rows that it holds', async (t) => {
  await database.rows(`insert into users (email, name, left_on)
    values ('a', 'Gone', '2020-01-01'), ('a', 'Ada', null), ('b', 'Gone', '2020-01-01')`)
  const path = 'users?on_conflict=email'
  t.strictSame(await send(path, 'email,age\na,36'), counts(0, 1, 0))
  t.match(await send(path, 'email,age\nb,1'), { message: /field "name": null value/ })
  t.strictSame(await send(path, 'email,name\na,No\nb,Bob', IGNORE), counts(1, 0, 1))
  t.strictSame(await send(path, 'email,name,left_on\na,Past,2021-01-01\nb,Bo,'), counts(1, 1, 0))
  t.strictSame(await rowsOf('(select email, name, age, left_on from users)'), [
    '(a,Ada,36,)',
    '(a,Gone,,2020-01-01)',
    '(a,Past,,2021-01-01)',
    '(b,Bo,,)',
    '(b,Gone,,2020-01-01)',
  ])
  t.match(await send('twice?on_conflict=code', 'code,kind\na,1'), { message: /^Several partial/ })
})

t.test("a trigger sees every record, and no new row gets another's values", async (t) => {
  t.strictSame(await send('lowered?on_conflict=code', 'code,n\nnew,2'), counts(0, 1, 0))
  t.match(await send('lowered?on_conflict=code', 'code,n\nnew,3\nOLD,3'), {
    code: 'BAD_RECORD',
    message: /^Record 2 .*inserted beside it/,
  })
  t.strictSame(await database.column('select x::text from lowered x order by n'), [
    '(OLD,kept,1)',
    '(new,kept,20)',
  ])
})

t.test('a row that is deleted meanwhile does not come back', async (t) => {
  const other = await database.pool.connect()
  t.teardown(() => other.release(true))
  await other.query('begin; delete from goods where id = 1')
  const answer = send('goods', 'id,price\n1,70')
  await waitFor(() =>
    database.value(`select count(*) > 0 from pg_stat_activity
      where wait_event_type = 'Lock' and datname = current_database()`),
  )
  await other.query('commit')
  t.match(await answer, { message: /field "name": null value/ })
  t.strictSame(await rowsOf('goods'), ['(2,b,Box,6.00,1)'])
})

t.test('a row that a policy hides lends nothing', async (t) => {
  const guarded = await startServer(database, { 'allow-import': true, 'jwt-secret': SECRET })
  const headers = { ...(await bearerOf({ role: tenant })), ...MERGE }
  t.strictSame(await send('notes', 'id,body\n1,new', headers, guarded), counts(0, 1, 0))
  t.match(await send('notes', 'id,body\n2,new', headers, guarded), { statusCode: 403 })
  t.strictSame(await database.column('select body from notes order by id'), ['new', 'theirs'])
})
