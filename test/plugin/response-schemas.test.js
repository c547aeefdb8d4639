import { serializerCompiler } from 'fastify-type-provider-zod'
import t from 'tap'
import { z } from 'zod'
import { createDb, keyset, sse } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { startApp } from '../support/server.js'

const database =
  await createDatabase(`create table users (id int primary key, email text, seen timestamptz);
  insert into users values (1, 'secret@a', '2024-01-01Z'), (2, 'secret@b', '2024-01-02Z')`)
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())

const query = db.selectFrom('users').selectAll()
const users = () => keyset(query, { orderBy: ['id'] })
const object = (properties, more) => ({ type: 'object', properties, ...more })
const array = (items) => ({ type: 'array', items })
const user = object({ id: { type: 'integer' } })
const wider = object({ ...user.properties, email: { type: 'string' } })
const list = array(user)
const zodList = z.array(z.object({ id: z.number() }))
const under = (response, more) => ({ schema: { response }, ...more })
const picking =
  ({ schema }) =>
  (rows) =>
    JSON.stringify(rows, schema.pick, 2)

const HONOURED = {
  zod: under({ 200: zodList }, { serializerCompiler }),
  zodContent: under(
    { 200: { content: { 'application/json': { schema: zodList } } } },
    { serializerCompiler },
  ),
  compiler: under({ 200: { pick: ['id'] } }, { serializerCompiler: picking }),
  default: under({ default: list }, { stream: true }),
  upperCase: under({ '2XX': list }),
  anyType: under({ 200: { content: { '*/*': { schema: list } } } }),
  lines: under({
    200: {
      content: {
        'application/x-ndjson': { schema: user },
        'text/csv': { schema: { type: 'string' } },
      },
    },
  }),
  reference: under({ 200: { $ref: 'list#' } }),
  orNull: under({ 200: { anyOf: [list, { type: 'null' }] } }),
  allOf: under({ 200: { allOf: [list, array({ type: 'object' })] } }),
  fluent: under({ 200: { isFluentSchema: true, valueOf: () => list } }),
  narrowerThanItem: under({ 200: list }, { stream: { item: wider } }),
  besideErrors: under(
    { default: object({ message: { type: 'string' } }) },
    { stream: { item: user } },
  ),
}
const REFUSED = {
  object: [user, /returned an array/],
  shorthand: [array({ id: { type: 'integer' } }), /without `type/],
  tuple: [array([user]), /tuple/],
  twoLists: [{ anyOf: [list, array(wider)] }, /several kinds/],
  conditional: [array({ type: 'object', if: { required: ['id'] }, then: user }), /`then`/],
  not: [array({ type: 'object', not: { required: ['email'] } }), /`not`/],
}
const ENVELOPES = {
  orNull: { anyOf: [object({ rows: list }), { type: 'null' }] },
  pattern: { type: 'object', patternProperties: { '^rows$': list } },
  nullableList: object({ rows: { anyOf: [list, { type: 'null' }] } }),
}
const PRODUCERS = {
  keyset: users,
  generator: async function* () {
    yield* users()
  },
}
const envelope = () => ({ note: 'secret', rows: users() })

const { get } = await startApp(async (app) => {
  app.addSchema({ $id: 'list', ...list })
  for (const [kind, produce] of Object.entries(PRODUCERS)) {
    for (const [name, options] of Object.entries(HONOURED))
      app.get(`/${kind}/${name}`, options, produce)
    for (const [name, [schema]] of Object.entries(REFUSED))
      app.get(`/${kind}/${name}`, under({ 200: schema }), produce)
  }
  for (const [name, schema] of Object.entries(ENVELOPES))
    app.get(`/envelope/${name}`, under({ 200: schema }, { stream: true }), envelope)
  app.get('/created', under({ 200: array(wider), 201: list }), async function* (_, reply) {
    reply.code(201)
    yield* users()
  })
  app.get('/message', { stream: { item: user } }, () => [
    sse({ event: 'message', data: { id: 1, email: 'secret' } }),
  ])
  await app.register(async (app) => {
    app.setSerializerCompiler(serializerCompiler)
    const masked = under(
      { 200: z.array(z.object({ seen: z.date(), email: z.string().overwrite(() => '***') })) },
      { stream: { key: ['id'] } },
    )
    app.get('/zod/keyset', masked, users)
    app.get('/zod/execute', { schema: masked.schema }, () => query.orderBy('id').execute())
    app.get('/zod/misfit', under({ 200: z.array(z.object({ id: z.string() })) }), users)
    app.get(
      '/zod/envelope',
      under({ 200: z.object({ rows: zodList }) }, { stream: true }),
      envelope,
    )
  })
})
const IDS = `[${(await database.oracle('select id from users order by id')).join(',')}]`

for (const name of Object.keys(HONOURED)) {
  t.test(`a response schema hides fields in every format: ${name}`, async (t) => {
    for (const path of Object.keys(PRODUCERS).map((kind) => `/${kind}/${name}`)) {
      t.strictSame((await get(path)).json, JSON.parse(IDS))
      t.equal((await get(`${path}?_format=csv`)).text, 'id\r\n1\r\n2\r\n')
      t.strictSame(
        (await get(`${path}?_format=ndjson`)).text
          .trim()
          .split('\n')
          .map((line) => JSON.parse(line)),
        JSON.parse(IDS),
      )
      const events = (await get(`${path}?_format=sse`)).text
      t.match(events, /event: end/)
      t.notMatch(events, /secret/)
    }
  })
}

t.test('a schema that cannot be honoured is refused, with the reason', async (t) => {
  for (const [name, [, message]] of Object.entries(REFUSED)) {
    for (const kind of Object.keys(PRODUCERS))
      t.match(
        (await get(`/${kind}/${name}`)).json,
        { statusCode: 500, code: 'BAD_ITEM', message },
        name,
      )
  }
  t.match((await get('/zod/misfit')).json, { code: 'BAD_ITEM', message: /item 1 was refused/ })
  await t.rejects(
    startApp((app) => app.get('/', { stream: { item: { validate: () => true } } }, users)),
    /not JSON Schema|schema/,
  )
})

t.test(
  "under Zod's compiler keyset() sends what execute() sends, and no id shows a hidden key",
  async (t) => {
    const { text } = await get('/zod/execute')
    t.match(text, '***')
    const withDates = (json) =>
      JSON.parse(json, (name, value) => (name === 'seen' ? new Date(value) : value))
    t.strictSame(withDates((await get('/zod/keyset')).text), withDates(text))
    t.notMatch((await get('/zod/keyset?_format=sse')).text, /id: \[/)
  },
)

t.test('the schema is that of the status that a generator sets', async (t) => {
  t.match(await get('/created'), { status: 201, text: IDS })
})

t.test('an envelope shows only what its schema shows', async (t) => {
  for (const name of Object.keys(ENVELOPES))
    t.equal((await get(`/envelope/${name}`)).text, `{"rows":${IDS}}`, name)
  t.equal((await get('/zod/envelope')).text, `{"rows":${IDS}}`, 'Zod')
})

t.test('an event named message is an item', async (t) => {
  t.match((await get('/message?_format=sse')).text, 'data: {"id":1}\n')
})
