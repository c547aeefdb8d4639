import assert from 'node:assert/strict'
import { sql } from 'kysely'
import t from 'tap'
import { asRole, expose, keyset } from '../../dist/src/index.js'
import { checkedOut, createDatabase, roleName } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { walk } from '../support/pages.js'
import { startApp } from '../support/server.js'
import { collect, settled } from '../support/wait.js'
import { watch } from '../support/watch.js'

const [login, role] = [roleName(), roleName()]
const TENANTS = ['acme', "o'brien\\ $1; --", 'ünï']
const database = await createDatabase(`
  create role ${role};
  create role ${login} login password 'password' in role ${role};
  create table notes (id int primary key, tenant text);
  insert into notes select n, (array[${TENANTS.map((name) => `$t$${name}$t$`)}])[n % 3 + 1]
    from generate_series(1, 90) n;
  alter table notes enable row level security;
  create policy own on notes using (tenant = current_setting('app.tenant_id', true));
  grant select, insert on notes to ${role}`)
// Policies do not apply to the tests' usual user.
const url = Object.assign(new URL(database.url), { username: login, password: 'password' }).href
const dialects = onEachDialect({ url })
// In this database no table has a policy, so only the view hides rows.
const plain = await createDatabase(`
    create table parts (id int, tenant text) partition by list (tenant);
    create table parts_a partition of parts for values in ('a');
    create table parts_b partition of parts for values in ('b');
    create unique index on parts_a (id);
    insert into parts select n, tenant from generate_series(1, 5000) n, unnest(array['a', 'b']) tenant;
    create view own_parts as select id from parts where tenant = current_setting('app.tenant_id')`)
const plainDb = onEachDialect(plain).createDb
const partsOf = (tenant) => forTenant(plainDb, tenant).selectFrom('own_parts').selectAll()

const forTenant = (db, tenant, more) =>
  asRole(db, { ...more, settings: { 'app.tenant_id': tenant } })
const notesOf = (db) => db.selectFrom('notes').select('id')
const rowsOf = (tenant) =>
  database.rows('select id from notes where tenant = $1 order by id', [tenant])
const lines = (rows) => rows.map((row) => JSON.stringify(row))
const BY_ID = { orderBy: ['id'], pageSize: 7 }

const app = await startApp((app) => {
  const dbOf = ({ params }) => forTenant(dialects[params.dialect], TENANTS[params.tenant])
  app.get('/keyset/:dialect/:tenant', (request) => keyset(notesOf(dbOf(request)), BY_ID))
  app.get('/expose/:dialect/:tenant', (request) => expose(notesOf(dbOf(request)), { key: ['id'] }))
  app.get('/watched', ({ headers }) =>
    expose(notesOf(asRole(dialects.createDb, JSON.parse(headers.as))), { key: ['id'] }),
  )
})

for (const [dialect, db] of Object.entries(dialects)) {
  t.test(`tenants that read at the same time get their own rows, on ${dialect}`, async (t) => {
    const ways = [
      (mine) => notesOf(mine).orderBy('id').execute(),
      (mine) => collect(keyset(notesOf(mine), BY_ID)),
      async (mine) =>
        (await walk(notesOf(mine), { orderBy: ['id'], size: 12 })).flatMap(({ rows }) => rows),
    ]
    const checks = TENANTS.map(async (tenant, index) => {
      const expected = await rowsOf(tenant)
      const reads = [forTenant(db, tenant), forTenant(db, tenant, { role })].flatMap((mine) =>
        ways.flatMap((way) => [way(mine), mine.transaction().execute(way)]),
      )
      for (const rows of await Promise.all(reads)) assert.deepEqual(rows, expected)
      for (const route of ['keyset', 'expose']) {
        t.strictSame(await app.lines(`/${route}/${dialect}/${index}`), lines(expected))
      }
    })
    await Promise.all(checks)
    const onEachConnection = Array.from({ length: 10 }, () =>
      sql`select coalesce(current_setting('app.tenant_id', true), '') as tenant, pg_sleep(0.05)`.execute(
        db,
      ),
    )
    for (const { rows } of await Promise.all(onEachConnection)) t.equal(rows[0].tenant, '')
    await t.rejects(
      forTenant(db, 'acme').insertInto('notes').values({ id: 0, tenant: 'other' }).execute(),
      /row-level security/,
    )
  })

  t.test(`a second asRole() keeps what it does not name, on ${dialect}`, async (t) => {
    const setting = (name) => sql`nullif(current_setting(${name}::text, true), '')`
    const assertIs = async (mine, expected) => {
      const query = mine.selectNoFrom([
        sql`current_user::text`.as('role'),
        ...['request.jwt.claims', 'app.a', 'app.b'].map((name, index) =>
          setting(name).as(`c${index}`),
        ),
      ])
      const options = { orderBy: ['role'], size: 1 }
      const results = [
        await query.execute(),
        await collect(keyset(query, options)),
        (await walk(query, options))[0].rows,
      ]
      for (const [row] of results) t.strictSame(Object.values(row), expected)
    }
    const user = asRole(db, { role, claims: { sub: 7 }, settings: { 'app.a': 1, 'app.b': true } })
    await assertIs(asRole(user, { settings: { 'App.B': 2n } }), [role, '{"sub":7}', '1', '2'])
    await assertIs(user, [role, '{"sub":7}', '1', 'true'])
    await assertIs(asRole(user, { role: login }), [login, '{}', '1', 'true'])
    await assertIs(asRole(db, { settings: { 'app.a': 'x' } }), [login, null, 'x', null])
    await assertIs(asRole(db, { settings: { 'app.a': 'x' }, claims: {} }), [login, '{}', 'x', null])
  })

  t.test(`a setting that the database refuses is named, on ${dialect}`, async (t) => {
    const mine = asRole(db, { settings: { 'plpgsql.variable_conflict': 'nonsense' } })
    const refusal = { code: 'FORBIDDEN', message: /plpgsql\.variable_conflict/ }
    // Once a connection has loaded the language, it knows the setting.
    const loads = Array.from({ length: 10 }, () =>
      sql`do 'begin perform pg_sleep(0.05); end'`.execute(db),
    )
    await Promise.all(loads)
    await t.rejects(notesOf(mine).execute(), refusal)
    await t.rejects(collect(keyset(notesOf(mine), BY_ID)), refusal)
  })
}

t.test('no connection is held between pages', async (t) => {
  const rows = keyset(partsOf('a'), { orderBy: ['id'], pageSize: 500 })
  await rows.next()
  t.equal(await settled(checkedOut), 0)
  t.equal((await collect(rows)).length, 4999)
})

t.test('tenants share no plan, and get no estimate of hidden rows', async (t) => {
  const server = await startApp((app) =>
    app.get('/:tenant', ({ params }) => expose(partsOf(params.tenant), { key: ['id'] })),
  )
  const pagingOf = async (tenant) => (await server.get(`/${tenant}`)).headers['rowstream-paging']
  t.strictSame([await pagingOf('a'), await pagingOf('b')], ['keyset', 'cursor'])
  await plain.rows("delete from parts where tenant = 'a' and id > 3")
  const { headers } = await server.get('/a', { prefer: 'count=planned' })
  t.match(headers['content-range'], /\/3$/)
})

t.test('only callers with the same settings share a watch', async (t) => {
  const watchAs = (settings) =>
    watch(t, app, '/watched?_watch=3600', { as: JSON.stringify({ settings }) })
  const before = lines(await rowsOf('acme'))
  await (await watchAs({ 'app.tenant_id': 'acme', 'app.b': 1 })).shows(before)
  await database.rows("update notes set tenant = 'new' where id = 3")
  await (await watchAs({ 'app.b': 1, 'app.tenant_id': 'acme' })).shows(before)
  await (await watchAs({ 'app.tenant_id': 'new', 'app.b': 1 })).shows(['{"id":3}'])
  await (await watchAs({ 'app.tenant_ie': 'acme', 'app.b': 1 })).shows([])
})

t.test('a missing role or tenant is refused', async (t) => {
  const db = dialects.createDb
  for (const value of [
    undefined,
    null,
    NaN,
    Infinity,
    2 ** 53,
    {},
    ['a', 'b'],
    new Date(),
    'a\0',
    '\ud800',
  ]) {
    t.throws(() => forTenant(db, value), { code: 'FORBIDDEN', message: /"app\.tenant_id"/ })
  }
  const noRole = { code: 'FORBIDDEN', message: /no database role/ }
  for (const options of [{}, { settings: {} }, { claims: {} }])
    t.throws(() => asRole(db, options), noRole)
  for (const missing of [undefined, null, '', 'none'])
    t.throws(() => forTenant(db, 'acme', { role: missing }), noRole)
  for (const settings of [undefined, null, 'a.b', new Map([['a.b', 1]]), Promise.resolve({})]) {
    t.throws(() => asRole(db, { role, settings }), /must be an object/)
  }
})

t.test('only custom settings are taken', async (t) => {
  const names = [
    'search_path',
    'role',
    'session_authorization',
    'TimeZone',
    'DateStyle',
    'statement_timeout',
    'row_security',
    'Request.JWT.Claims',
    'rowstream.TimeZone',
    '',
    'app.',
    '.a',
    'app.tenant-id',
    "a.b', 'c",
  ]
  for (const name of names) {
    t.throws(() => asRole(dialects.createDb, { settings: { [name]: 'x' } }), /cannot set/, name)
  }
  t.throws(() => asRole(dialects.createDb, { settings: { 'a.b': 1, 'A.b': 2 } }), /twice/)
})
