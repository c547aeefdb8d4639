import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const role = roleName()
const database = await createDatabase(`
  create table salaries (person text, secret_bonus int);
  create domain disguised as salaries;
  create type wrapper as (inside salaries[]);
  create type pair as (a int, b int);
  create type mood as enum ('(,)');
  create table notes (id int primary key, s text, n oid);
  insert into notes values (1, '(,)', 10);
  create table documents as select n as id, case when n <= 30 then 'mine' when n <= 12000 then 'other' else 'large' end as org from generate_series(1, 40000) n;
  alter table documents add primary key (id);
  alter table documents enable row level security;
  create policy own on documents using (org = current_setting('request.jwt.claims')::json ->> 'org');
  create view fenced with (security_barrier) as select * from documents where org = current_setting('request.jwt.claims')::json ->> 'org';
  create role ${role};
  grant select on notes, documents, fenced to ${role}`)
const reports = scratchFolder({ 'documents.sql': 'select * from documents' })
const server = await startServer(database, { 'jwt-secret': SECRET, reports })
const mine = await bearerOf({ role, org: 'mine' })

t.test("a cast shows neither a table's columns nor the names of tables and roles", async (t) => {
  const answer = async (cast) => (await server.get(`/tables/notes?select=${cast}`, mine)).json
  const missing = await answer('s::nothing')
  t.match(missing, { statusCode: 400, code: 'BAD_QUERY' })
  for (const cast of [
    's::salaries',
    's::salaries[]',
    's::_salaries',
    's::disguised',
    's::wrapper',
    's::pg_authid',
    'n::regrole',
    'n::regclass',
    'n::regtype',
    's::regclass[]',
    's::aclitem',
  ]) {
    const { message, hint } = await answer(cast)
    t.strictSame(
      [message.replace(cast.slice(3), 'nothing'), hint],
      [missing.message, missing.hint],
      cast,
    )
  }
  t.strictSame(await answer('a:s::pair,b:s::mood,c:n::int'), [
    { a: { a: null, b: null }, b: '(,)', c: 10 },
  ])
})

t.test("a count tells nothing of another tenant's rows", async (t) => {
  for (const path of ['/tables/documents', '/tables/fenced', '/reports/documents']) {
    for (const mode of ['planned', 'estimated']) {
      const total = async (search, headers) =>
        (
          await server.get(`${path}?limit=1${search}`, { ...headers, prefer: `count=${mode}` })
        ).headers['content-range'].split('/')[1]
      t.equal(await total('&org=eq.other', mine), '0', `${path} ${mode}`)
      t.equal(await total('', mine), '30')
      t.equal(await total('', await bearerOf({ role, org: 'other' })), '11970')
    }
  }
})

t.test(
  "a connection's own user gets no estimate through a view that hides rows from it",
  async (t) => {
    await database.rows(
      `alter role ${role} login password 'own'; alter role ${role} set request.jwt.claims = '{"org":"mine"}'`,
    )
    const own = await startServer({ url: database.url.replace(/\/\/.*@/, `//${role}:own@`) })
    t.equal(
      (await own.get('/tables/fenced?org=eq.other', { prefer: 'count=planned' })).headers[
        'content-range'
      ],
      '*/0',
    )
  },
)

t.test('where nothing hides rows, a view still gets the estimate', async (t) => {
  const plain = await createDatabase(
    'create view numbers as select * from generate_series(1, 5) where random() < 2',
  )
  const [{ Plan }] = await plain.value('explain (format json) select from numbers')
  const { headers } = await (
    await startServer(plain)
  ).get('/tables/numbers', { prefer: 'count=planned' })
  t.not(Plan['Plan Rows'], 5)
  t.equal(headers['content-range'], `*/${Plan['Plan Rows']}`)
})
