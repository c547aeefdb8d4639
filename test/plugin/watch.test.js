import { AsyncLocalStorage } from 'node:async_hooks'
import { CamelCasePlugin, CompiledQuery, Kysely, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import t from 'tap'
import {
  asRole,
  createDb,
  expose,
  keyset,
  RowstreamDialect,
  watchAll,
} from '../../dist/src/index.js'
import { createClient } from '../../dist/src/client/index.js'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { startApp } from '../support/server.js'
import { watch } from '../support/watch.js'

const role = roleName()
const database = await createDatabase(`
  create table sales (id int primary key, shop_id int, amount int, card text);
  insert into sales values (1, 1, 10, 'secret'), (2, 2, 20, 'secret');
  create role ${role};
  grant select on sales to ${role};
  alter table sales enable row level security;
  create policy own on sales using (shop_id = (current_setting('request.jwt.claims')::json ->> 'shop')::int)`)
const shops = new AsyncLocalStorage()
const pool = () =>
  new pg.Pool({ connectionString: database.url, application_name: 'rowstream app' })
const onReserveConnection = (connection) =>
  connection.executeQuery(CompiledQuery.raw(`set app.shop = ${shops.getStore()}`))
const db = createDb({ connectionString: database.url, plugins: [new CamelCasePlugin()] })
const hooked = (Dialect) =>
  new Kysely({ dialect: new Dialect({ pool: pool(), onReserveConnection }) })
const [own, foreign] = [hooked(RowstreamDialect), hooked(PostgresDialect)]
atEnd(() => Promise.all([db, own, foreign].map((each) => each.destroy())))

const amounts = (from) => from.selectFrom('sales').select(['id', 'amount'])
const ofSetting = (from) =>
  amounts(from).where('shop_id', '=', sql`current_setting('app.shop')::int`)
const onlyOf = (shop) => ({
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => ({ rows: result.rows.filter(({ id }) => id === shop) }),
})
/** Ways in which an application tells its tenants apart, none of which shows in the URL. */
const QUERIES = {
  value: (shop) => amounts(db).where('shopId', '=', shop),
  claims: (shop) => amounts(asRole(db, { role, claims: { shop } })),
  plugin: (shop) => amounts(db.withPlugin(onlyOf(shop))),
  hook: () => ofSetting(own),
  dialect: () => ofSetting(foreign),
}
const app = await startApp((app) => {
  app.addHook('onRequest', ({ headers }, _reply, done) => shops.run(Number(headers.shop), done))
  for (const [name, queryOf] of Object.entries(QUERIES)) {
    app.get(`/${name}`, () => expose(queryOf(shops.getStore()), { key: ['id'] }))
  }
  const item = {
    type: 'object',
    properties: { id: { type: 'string' }, shopId: { type: 'integer' } },
  }
  app.get('/shown', { stream: { item } }, () =>
    expose(db.selectFrom('sales').selectAll(), { key: ['id'] }),
  )
  const listOf = (properties) => ({ schema: { type: 'array', items: { properties } } })
  const content = {
    'application/x-ndjson': listOf({ id: { type: 'integer' } }),
    'text/event-stream': listOf({ id: { type: 'string' } }),
  }
  app.get('/by-type', { schema: { response: { 200: { content } } } }, () =>
    expose(amounts(db), { key: ['id'] }),
  )
  app.get('/watch', watchAll)
  app.get('/plain', async () => ({ secret: 1 }))
  const refuse = async (_request, reply) => reply.code(403).send('Staff only')
  app.get('/staff', { preHandler: refuse }, () => expose(amounts(db), { key: ['id'] }))
  app.register(
    async (api) => {
      api.get('/watch', watchAll)
      api.get('/value', () => expose(db.selectFrom('sales').select('id'), { key: ['id'] }))
    },
    { prefix: '/api' },
  )
  app.get('/keyset', () => keyset(amounts(db), { orderBy: ['id'] }))
})

for (const name of Object.keys(QUERIES)) {
  t.test(`tenants told apart by a ${name} each watch their own`, async (t) => {
    const oracle = (shop) => database.oracle(`select amount from sales where shop_id = ${shop}`)
    const tenants = []
    for (const shop of [1, 2])
      tenants.push(await watch(t, app, `/${name}?select=amount&_watch=0.1`, { shop }))
    for (const [index, seen] of tenants.entries()) await seen.shows(await oracle(index + 1))
    await database.rows('update sales set amount = amount + 1')
    for (const [index, seen] of tenants.entries()) await seen.shows(await oracle(index + 1))
    for (const seen of tenants) seen.leave()
  })
}

t.test("a browser must ask again, since any header may choose an application's rows", async (t) => {
  const path = '/value?_max_age=60'
  const { headers } = await app.get(path, { shop: 1 })
  t.match(headers, { age: '0', 'cache-control': /^private, no-cache$/ })
  const known = { 'if-none-match': headers.etag }
  t.equal((await app.get(path, { shop: 1, ...known })).status, 304)
  t.equal((await app.get(path, { shop: 2, ...known })).status, 200)
})

t.test('callers with the same query share its result', async (t) => {
  const first = await watch(t, app, '/claims?_watch=3600', { shop: 1 })
  const before = await database.oracle('select id, amount from sales where id = 1')
  await database.rows('update sales set amount = 0')
  await (await watch(t, app, '/claims?_watch=3600', { shop: 1 })).shows(before)
  await first.shows(before)
})

t.test("a route's schema hides and spells fields in a watch too", async (t) => {
  await (await watch(t, app, '/shown?_watch=3600&id=eq.1')).shows(['{"id":"1","shopId":1}'])
})

t.test('each subscriber gets the schema of its own media type', async (t) => {
  const path = '/by-type?_watch=3600&id=eq.1'
  await (await watch(t, app, path)).shows(['{"id":1}'])
  t.match((await app.get(`${path}&_poll=true&_format=sse`)).text, '"rows":[{"id":"1"}]')
})

t.test('a route that is not exposed refuses to be watched', async (t) => {
  t.match((await app.get('/keyset?_watch=1')).json, { statusCode: 400, code: 'NOT_SUPPORTED' })
})

/** The first result or error of each path. */
async function firstOfEach(baseUrl, paths, headers) {
  const found = {}
  const controller = new AbortController()
  const note = (name, value) => {
    found[name] ??= value
    if (Object.keys(found).length === Object.keys(paths).length) controller.abort('done')
  }
  const onStatus = ({ name, error }) => error && note(name, `${error.status} ${error.code}`)
  const options = { headers, onStatus, signal: controller.signal }
  try {
    for await (const { name, rows } of createClient({ baseUrl }).watchAll(paths, options))
      note(name, rows)
  } catch (error) {
    if (error !== 'done') throw error
  }
  return found
}

t.test("watchAll sends each URL through its route's hooks and schema", async (t) => {
  const paths = {
    claims: '/claims?select=id',
    hook: '/hook?select=id',
    shown: '/shown?id=eq.1',
    staff: '/staff',
    plain: '/plain',
    keyset: '/keyset',
    nested: '/watch?a=/claims',
  }
  for (const id of [1, 2]) {
    t.strictSame(await firstOfEach(app.origin, paths, { shop: id }), {
      claims: [{ id }],
      hook: [{ id }],
      shown: [{ id: '1', shopId: 1 }],
      staff: '403 HTTP_ERROR',
      plain: '400 NOT_SUPPORTED',
      keyset: '400 NOT_SUPPORTED',
      nested: '400 BAD_QUERY',
    })
  }
})

t.test('under a prefix, watchAll reaches only the routes within it', async (t) => {
  const paths = { inside: '/value', above: '/../shown', escaped: '/%2e%2e/shown' }
  t.strictSame(await firstOfEach(`${app.origin}/api`, paths), {
    inside: [{ id: 1 }, { id: 2 }],
    above: '404 HTTP_ERROR',
    escaped: '404 HTTP_ERROR',
  })
})
