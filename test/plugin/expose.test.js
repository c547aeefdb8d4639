import { PostgrestClient } from '@supabase/postgrest-js'
import { CamelCasePlugin, Kysely, ParseJSONResultsPlugin, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { asRole, createDb, expose, RowstreamDialect } from '../../dist/src/index.js'
import { atEnd, createDatabase, roleName } from '../support/database.js'
import { NDJSON, query } from '../support/http.js'
import { startApp, startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const role = roleName()
const database = await createDatabase(`
  create table orders as select n as order_id, n % 2 as shop_id, nullif(n % 9, 0) * 1.5 as total, 'secret ' || n as card,
    timestamptz '2024-03-01Z' + n * interval '1 hour' as created_at, jsonb_build_object('gift_note', n) as extra_data from generate_series(1, 3000) n;
  alter table orders add primary key (order_id);
  create view same_orders as select order_id as "orderId", total, created_at as "createdAt" from orders where shop_id = 1;
  create table mirror as table same_orders;
  alter table mirror add primary key ("orderId");
  create role ${role};
  grant select on orders to ${role};
  alter table orders enable row level security;
  create policy own on orders using (shop_id = (current_setting('request.jwt.claims')::json ->> 'shop')::int)`)
const pool = () =>
  new pg.Pool({ connectionString: database.url, application_name: 'rowstream app' })
const plugins = [new CamelCasePlugin()]
const DATABASES = {
  createDb: createDb({ connectionString: database.url, plugins }),
  RowstreamDialect: new Kysely({ dialect: new RowstreamDialect({ pool: pool() }), plugins }),
  PostgresDialect: new Kysely({ dialect: new PostgresDialect({ pool: pool() }), plugins }),
}
atEnd(() => Promise.all(Object.values(DATABASES).map((db) => db.destroy())))
const db = DATABASES.createDb
const KEY = { key: ['orderId'] }
const masking = {
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => ({
    rows: result.rows.map((row) => ({ ...row, card: row.shopId === 1 ? 'hidden' : row.card })),
  }),
}

const server = await startServer(database)
const app = await startApp((app) => {
  for (const [name, from] of Object.entries(DATABASES)) {
    app.get(`/${name}`, () =>
      expose(
        from.selectFrom('orders').select(['orderId', 'total', 'createdAt']).where('shopId', '=', 1),
        KEY,
      ),
    )
    app.get(`/${name}/all`, () => expose(from.selectFrom('orders').selectAll(), KEY))
  }
  const all = db.selectFrom('orders').selectAll()
  app.get('/all', () => expose(all, { ...KEY, ignore: ['api_key'] }))
  app.get('/unkeyed', () => expose(db.selectFrom('orders').select('total'), KEY))
  app.get(
    '/narrow',
    {
      stream: {
        item: {
          type: 'object',
          properties: { orderId: { type: 'integer' }, shopId: { type: 'integer' } },
        },
      },
    },
    () => expose(all, KEY),
  )
  app.get('/masked', () => expose(all.withPlugin(masking), KEY))
  app.get('/parsed', () =>
    expose(all.select(sql`'[1]'`.as('listText')).withPlugin(new ParseJSONResultsPlugin()), KEY),
  )
  app.get('/mine', () =>
    expose(
      asRole(db, { role, claims: { shop: 0 } })
        .selectFrom('orders')
        .selectAll(),
      KEY,
    ),
  )
  app.get('/sleepy', () => expose(all.select(sql`pg_sleep(30)::text`.as('nap')), KEY))
  app.get('/iterated', async function* () {
    yield* expose(all, KEY)
  })
})
const json = async (path) => (await app.get(path)).json

const REQUESTS = [
  [{}],
  [
    {
      select: 'id:orderId,total::text,createdAt::date',
      total: 'gt.10',
      order: 'total.desc',
      limit: 50,
      offset: 3,
    },
  ],
  [
    {
      or: '(total.is.null,and(orderId.lt.9,total.in.(1.5,4.5)))',
      createdAt: 'gte.2024-03-01T02:00',
    },
  ],
  [{ order: 'total.nullsfirst,createdAt.desc', _after: '[3,"2024-05-01T00:00:00+00:00",1]' }],
  [{ _after: '{"orderId":2991}', _format: 'csv' }],
  [{ limit: 3, _format: 'sse' }, { 'last-event-id': '[5]@1' }],
  [{ orderId: 'lt.100', limit: 5, offset: 10 }, { prefer: 'count=exact' }],
  [{ orderId: 'eq.7' }, { accept: 'application/vnd.pgrst.object+json' }],
]

for (const name of Object.keys(DATABASES)) {
  t.test(
    `on ${name}, a query answers as a table of its rows does, under its plugins' names`,
    async (t) => {
      const facts = ({ status, text, headers }) => [
        status,
        text,
        headers['content-range'],
        headers['rowstream-key'],
        headers['content-type'],
      ]
      for (const [pairs, headers] of REQUESTS) {
        const expected = facts(await server.get(`/tables/mirror${query(pairs)}`, headers))
        t.equal(expected[0], 200)
        t.strictSame(
          facts(await app.get(`/${name}${query(pairs)}`, headers)),
          expected,
          JSON.stringify(pairs),
        )
      }
      t.match(await json(`/${name}?total=eq.much`), { statusCode: 400, code: 'BAD_VALUE' })
      for (const bad of ['', '{x', `[${'1,'.repeat(50)}x]`]) {
        t.match(await json(`/${name}/all${query([['extraData', `cs.${bad}`]])}`), {
          statusCode: 400,
          code: 'BAD_VALUE',
        })
      }
      const { data, count } = await new PostgrestClient(app.origin)
        .from(name)
        .select('orderId', { count: 'exact' })
        .lt('orderId', 6)
        .order('orderId', { ascending: false })
      t.strictSame([data, count], [[{ orderId: 5 }, { orderId: 3 }, { orderId: 1 }], 3])
    },
  )
}

t.test(
  'no request reaches a column or a row that the query or the schema does not give',
  async (t) => {
    for (const [path, column] of [
      ['createDb', 'card'],
      ['createDb', 'shopId'],
      ['createDb', 'order_id'],
      ['narrow', 'card'],
      ['unkeyed', 'orderId'],
      ['unkeyed', 'rowstreamkey'],
    ]) {
      for (const search of [
        `select=${column}`,
        `select=x:${column}`,
        `${column}=not.is.null`,
        `order=${column}`,
        `or=(${column}.is.null)`,
      ]) {
        const { statusCode, code, message } = await json(`/${path}?${search}`)
        t.strictSame([statusCode, code], [400, 'UNKNOWN_COLUMN'], `${path}?${search}: ${message}`)
      }
    }
    t.strictSame(await json('/createDb?or=(orderId.eq.2,orderId.eq.3)&select=orderId'), [
      { orderId: 3 },
    ])
    t.strictSame(await json('/narrow?limit=1'), [{ orderId: 1, shopId: 1 }])
    t.strictSame(await json('/narrow?limit=1&select=shop:shopId'), [{ shop: 1 }])
    t.strictSame(await json('/unkeyed?limit=2&select=*'), [{ total: 1.5 }, { total: 3 }])
    t.strictSame(
      (await json('/mine?select=orderId')).map((row) => row.orderId),
      await database.column('select order_id from orders where shop_id = 0 order by 1'),
    )
  },
)

t.test("the application's own parameters are no filters", async (t) => {
  t.equal((await json('/all?api_key=x&limit=1')).length, 1)
  t.match(await json('/all?apikey=x'), { code: 'UNKNOWN_COLUMN' })
})

t.test('plugins see the rows, and what they would falsify is refused', async (t) => {
  t.strictSame(await json('/all?select=my_data:extraData,orderId&orderId=eq.4'), [
    { my_data: { giftNote: 4 }, orderId: 4 },
  ])
  t.match(await json('/all?extraData->>giftNote=eq.4'), { code: 'NOT_SUPPORTED' })
  const inGroups = '/all?select=extraData,count()&_having=(extraData->>giftNote.eq.4)'
  t.match(await json(inGroups), { code: 'NOT_SUPPORTED' })
  t.strictSame(await json('/masked?select=card,orderId&limit=2&_after=[1]'), [
    { card: 'secret 2', orderId: 2 },
    { card: 'hidden', orderId: 3 },
  ])
  t.equal((await app.get('/masked?select=card&limit=1&_format=csv')).text, 'card\r\nhidden\r\n')
  for (const search of ['select=x:card', 'select=card::text', 'card=like.secret*', 'order=card'])
    t.match(await json(`/masked?${search}`), { code: 'NOT_SUPPORTED' }, search)
  t.strictSame(await json('/parsed?select=listText&orderId=eq.2'), [{ listText: [1] }])
})

t.test("it brings the request's signal and its snapshot", async (t) => {
  const sleeping = () =>
    database.value(
      "select count(*) > 0 from pg_stat_activity where wait_event = 'PgSleep' and datname = current_database()",
    )
  const controller = new AbortController()
  const asking = fetch(`${app.origin}/sleepy`, { signal: controller.signal }).catch(() => {})
  await waitFor(sleeping)
  controller.abort()
  await asking
  await t.resolves(waitFor(async () => !(await sleeping()), 3000))
  t.match((await app.get('/createDb', { ...NDJSON, prefer: 'snapshot' })).headers, {
    'rowstream-paging': 'cursor',
    'preference-applied': 'snapshot',
  })
  t.match((await app.get('/PostgresDialect', { prefer: 'snapshot' })).json, {
    code: 'NOT_SUPPORTED',
  })
})

t.test('iterating it is a mistake that is named', async (t) => {
  t.match(await json('/iterated'), { code: 'BAD_KEYSET', message: /returned from a route/ })
})
