// Every value and name that the tenant may not see has a mark in it, and no answer may.
import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { query, request } from '../support/http.js'
import { cli } from '../support/process.js'
import { seeded } from '../support/seeded.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { loadWorkbook } from '../support/sheets.js'

const MARK = /zq9/i
const role = roleName()
const OWN = "tenant = current_setting('request.jwt.claims')::json ->> 'sub'"
const protect = (table, condition = OWN) =>
  `alter table ${table} enable row level security; create policy zq9_rule on ${table} using (${condition});`
const database = await createDatabase(`
  create schema zq9_schema; create schema usable;
  create text search configuration usable.plain (copy = simple);
  create table zq9_cards (id int primary key, card text not null, zq9_note text not null);
  insert into zq9_cards values (1, '4111', 'zq9 note'), (2, 'zq9-4242', 'zq9 note');
  create view cards as select id, card::bigint % 10000 as last4 from zq9_cards;
  create view parsed as select id, card::jsonb as doc, to_tsquery(zq9_note) as words from zq9_cards;
  create view editable as select id, card from zq9_cards where id = 1;
  create function peek(int) returns text language plpgsql stable
    as 'declare found text; begin select card into found from zq9_cards where id = $1; return found; end';
  create view peeking as select 1 as id, peek(1) as card;
  create function risky(int) returns int language sql stable security definer
    as 'select card::int from zq9_cards where id = $1';
  create view risks as select n as id, risky(n) as risk from generate_series(1, 2) n;

  create table customers (id int primary key, tenant text, name text, zq9_salary text);
  create table orders (
    id int primary key, tenant text, customer int references customers, note text, doc jsonb,
    at timestamptz, card_id int references zq9_cards);
  comment on column customers.zq9_salary is 'zq9 comment';
  insert into customers values (1, 'ann', 'Ann', 'zq9 pay'), (2, 'zq9', 'zq9 name', 'zq9 pay');
  insert into orders values
    (1, 'ann', 1, 'mine', '{"a": 1}', now(), 1), (2, 'zq9', 2, 'zq9 note', '{"zq9": 1}', now(), 2),
    (3, 'ann', 2, '7', '[]', null, null);
  create table casting (id int primary key, owner text);
  insert into casting values (1, '7'), (2, 'zq9 owner');
  create table events (id int primary key, tenant text) partition by range (id);
  create table events_zq9 partition of events for values from (0) to (100);
  insert into events values (1, 'ann'), (2, 'zq9');
  create table audited (id int primary key);
  create function audit() returns trigger language plpgsql
    as 'begin insert into zq9_cards values (new.id, new.id, null); return new; end';
  create trigger audit after insert on audited for each row execute function audit();
  ${protect('customers')} ${protect('orders')} ${protect('events')}
  ${protect('casting', 'owner::int = 7')}
  create role ${role}; grant usage on schema usable to ${role};
  grant select, insert on cards, parsed, editable, peeking, risks, orders, casting, events, events_zq9, audited to ${role};
  grant select (id, tenant, name) on customers to ${role}`)
await cli(['track', 'orders', '--db', database.url, '--apply'])
const SERVED = [
  'cards',
  'parsed',
  'editable',
  'peeking',
  'risks',
  'customers',
  'orders',
  'casting',
  'events',
  'audited',
]
const server = await startServer(database, {
  'jwt-secret': SECRET,
  'link-secret': SECRET,
  'allow-import': true,
  table: SERVED,
  reports: scratchFolder({
    'mine.sql': '-- param: least int = 0\nselect id, note from orders where id > $1',
    'last4.sql': 'select * from cards',
    'forbidden.sql': 'select id from zq9_cards',
  }),
})
const ann = await bearerOf({ role, sub: 'ann' })
const FAILED_WITHOUT_DETAIL =
  /"DATABASE_ERROR","message":"The database could not run the query\."|\n!rowstream-error code=DATABASE_ERROR request=[\w-]+$/
const errorAt = async (path) => (await server.get(path, ann)).json

t.test(
  "a view's or a policy's own failure is not the caller's, with any filter or order",
  async (t) => {
    for (const source of ['tables/cards', 'tables/casting', 'tables/risks', 'reports/last4']) {
      for (const more of ['', '?id=gt.0', '?order=id.desc', '?or=(id.eq.2,id.eq.3)']) {
        // A good row may come first, and then the error's marker ends the stream.
        const { text } = await server.get(`/${source}${more}`, ann)
        t.match(text, FAILED_WITHOUT_DETAIL, source + more)
      }
    }
  },
)

t.test("a caller's own mistakes are still named", async (t) => {
  for (const [search, message] of [
    ['id=eq.x', /^In the filter on "id": invalid input syntax for type integer: "x"/],
    ['note=eq.a%00', /^In the filter on "note": (invalid byte sequence|a value is not valid)/],
    ['id=like.1', /^In the filter on "id": operator does not exist/],
    ['note=match.(', /^In the filter "note": invalid regular expression/],
    ['note=fts.a b', /^In the filter "note": syntax error in a tsquery/],
    ['select=note::int', /^In select: a row has a value that cannot be cast/],
  ])
    t.match(await errorAt(`/tables/orders?${search}`), { statusCode: 400, message }, search)
})

t.test('a text search configuration tells of no schema', async (t) => {
  for (const name of ['zq9_schema.x', 'nowhere.x', 'usable.x', 'a.b.c']) {
    t.match(await errorAt(`/tables/orders?note=fts(${name}).mine`), {
      statusCode: 400,
      message: `there is no text search configuration "${name}".`,
    })
  }
  t.strictSame(await errorAt('/tables/orders?select=id&note=fts(usable.Plain).mine'), [{ id: 1 }])
})

function randomRequests(seed) {
  const { below, pick } = seeded(seed)
  const maybe = (value) => (below(3) === 0 ? value : [])
  const COLUMNS = {
    cards: 'last4',
    last4: 'last4',
    parsed: 'doc words',
    risks: 'risk',
    casting: 'owner',
    customers: 'tenant name',
    orders: 'note doc doc->>a at customer card_id',
    mine: 'note',
    editable: 'card',
    peeking: 'card',
    events: 'tenant',
  }
  const VALUES = ['1', '2', 'x', '', '(', '*', 'a b', '{1}', '\\', '2024-01-01', 'null']
  const OPERATORS = ['eq', 'gt', 'neq', 'like', 'match', 'fts', 'wfts(simple)', 'cs', 'is', 'in']
  const ENDINGS = [
    '',
    '',
    '::int',
    '::text',
    '::date',
    '::regclass',
    '.sum()',
    '.max()',
    '.trunc(day)',
  ]
  const EMBEDS = ['customers(*)', 'orders(*)', '...customers(name)', 'cards(*)', 'nothing(*)']

  function search(name) {
    const column = () => pick(['id', 'id', 'nope', ...(COLUMNS[name] ?? 'id').split(' ')])
    const test = () => `${pick(OPERATORS)}.${pick(VALUES)}`
    return query([
      ...maybe([['select', pick([column() + pick(ENDINGS), `*,${pick(EMBEDS)}`])]]),
      ...maybe([[column(), pick([test(), 'not.is.null', 'gt.0'])]]),
      ...maybe([['order', column() + pick(['', '.desc'])]]),
      ...maybe([
        pick([
          ['or', `(${column()}.${test()},id.eq.2)`],
          ['_after', pick(['[1]', '["x"]', '{}'])],
          ['_distinct', 'true'],
          ['_order', 'any'],
        ]),
      ]),
      ...maybe([['_format', pick(['csv', 'sse', 'ndjson', 'arrow', 'xlsx'])]]),
    ])
  }

  const post = (path, type, body) => ({
    path,
    method: 'POST',
    headers: { 'content-type': type },
    body,
  })
  const record = (name) => {
    const field = pick((COLUMNS[name] ?? 'id').split(' '))
    return {
      id: pick([1, 2, 50 + below(99), 'x']),
      [field]: pick([2, 99, 'x', null]),
      ...(below(2) && { tenant: 'ann' }),
    }
  }
  return () => {
    const table = pick(SERVED)
    const report = pick(['mine', 'last4', 'forbidden'])
    const read = `/tables/${table}${search(table)}`
    const prefer = pick(['', 'count=exact', 'count=planned', 'snapshot'])
    return pick([
      ...Array(6).fill({ path: read, headers: { prefer } }),
      { path: `${read}&_watch=1&_poll=true` },
      { path: `/tables/${table}/parts${search(table)}` },
      { path: `/live/${pick(['orders', table])}${search('orders')}&_poll=true` },
      { path: `/reports/${report}${search(report)}` },
      { path: pick(['/tables', '/reports', '/openapi.json', '/metrics', '/links', '/readyz']) },
      post('/links', 'application/json', JSON.stringify({ url: read })),
      post('/snapshots', 'application/json', '{"expiresIn": 0}'),
      post(`/tables/${table}`, 'application/json', JSON.stringify([record(table)])),
      post(`/tables/${table}`, 'application/json', JSON.stringify([{ id: record(table).id }])),
    ])
  }
}

/** All that an answer says, without what is random. */
async function contentsOf({ status, headers, bytes, text }) {
  const isWorkbook = status === 200 && headers['content-type'].includes('spreadsheet')
  const sheets = isWorkbook && (await loadWorkbook(bytes)).worksheets
  const body = sheets ? JSON.stringify(sheets.map((sheet) => sheet.getSheetValues())) : text
  return JSON.stringify(headers) + body.replace(/_link=[\w.-]+|result-[\w-]+/g, '')
}

t.test('no answer to 800 random requests has a mark', async (t) => {
  const next = randomRequests(22)
  const statuses = new Set()
  const leaks = []
  const send = async ({ path, headers, ...options }) => {
    const answer = await request(server.origin + path, {
      ...options,
      headers: { ...ann, ...headers },
    })
    statuses.add(answer.status)
    if (MARK.test(await contentsOf(answer)))
      leaks.push(`${path} ${options.body ?? ''}: ${answer.text.slice(0, 200)}`)
    if (path === '/links' && answer.status === 201) await send({ path: answer.json.url })
  }
  for (let count = 0; count < 800; count++) await send(next())
  t.strictSame(leaks.slice(0, 5), [])
  for (const status of [200, 201, 400, 403, 409, 500])
    t.ok(statuses.has(status), `some got ${status}`)
  t.match(JSON.stringify(server.logs), MARK, 'the log has what the tenant was not told')
})
