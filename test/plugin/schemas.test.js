import swagger from '@fastify/swagger'
import { Validator } from '@seriousme/openapi-schema-validator'
import t from 'tap'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { startApp } from '../support/server.js'

const database =
  await createDatabase(`create table users (id bigint primary key, password text, profile jsonb, seen timestamptz);
  insert into users values (9007199254740993, 'hunter2', '{"name": "a", "token": "t"}', '2024-01-01 00:00:00.000001Z')`)
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())

const object = (properties, more) => ({ type: 'object', properties, ...more })
const FIELDS = {
  integer: { type: 'integer' },
  number: { type: 'number' },
  string: { type: 'string' },
  boolean: { type: 'boolean' },
  maybe: { type: ['integer', 'null'] },
  object: { type: 'object' },
  list: { type: 'array', items: { type: 'integer' } },
  day: { type: 'string', format: 'date' },
  shared: { $ref: 'point#' },
  either: { anyOf: [{ type: 'integer' }, { type: 'string' }] },
  choice: { enum: ['a', 'b'] },
  union: {
    oneOf: [{}, { email: { type: 'string' } }].map((more) =>
      object({ id: { type: 'integer' }, ...more }, { additionalProperties: false }),
    ),
  },
}
let value
const users = () => keyset(db.selectFrom('users').selectAll(), { orderBy: ['id'] })
const { app, get } = await startApp(async (app) => {
  await app.register(swagger, { openapi: { openapi: '3.2.0' } })
  app.addSchema({ $id: 'point', ...object({ x: { type: 'number' } }, { required: ['x'] }) })
  for (const [name, schema] of Object.entries(FIELDS))
    app.get(`/${name}`, { stream: { item: object({ v: schema }) } }, () => [
      { v: value, hidden: 1 },
    ])
  app.get('/none', { stream: true }, () => [{ v: value }])
  const flat = { item: object({ id: { type: 'integer' }, seen: { type: 'string' } }) }
  app.get('/wire', { stream: flat }, users)
  app.get('/objects', { stream: flat }, async function* () {
    yield* users()
  })
  app.get(
    '/nested',
    {
      stream: {
        item: object({ id: { type: 'integer' }, profile: object({ name: { type: 'string' } }) }),
      },
    },
    users,
  )
  app.get(
    '/response',
    { schema: { response: { 200: { type: 'array', items: flat.item } } } },
    users,
  )
})

t.test('a value is written exactly', async (t) => {
  for (const [field, given, json] of [
    ['integer', 5, '5'],
    ['integer', '9007199254740993', '9007199254740993'],
    ['integer', 2n ** 64n, '18446744073709551616'],
    ['maybe', '12', '12'],
    ['maybe', null, 'null'],
    ['number', '0.12345678901234567890123', '0.12345678901234567890123'],
    ['number', NaN, '"NaN"'],
    ['string', new Date(0), '"1970-01-01T00:00:00.000Z"'],
    ['object', { a: { b: 1n } }, '{"a":{"b":1}}'],
    ['day', new Date(2024, 2, 31), '"2024-03-31"'],
    ['shared', { x: 1, y: 2 }, '{"x":1}'],
    ['either', '7', '"7"'],
    ['union', { id: '1', email: 'a' }, '{"id":1,"email":"a"}'],
    ['union', { id: 1 }, '{"id":1}'],
    [
      'none',
      [2n ** 64n, -Infinity, Buffer.of(255), '\ud800'],
      '[18446744073709551616,"-Infinity","\\\\xff","\\ud800"]',
    ],
  ]) {
    value = given
    t.equal((await get(`/${field}`)).text, `[{"v":${json}}]`)
  }
})

t.test('a value that would change fails the stream, naming its field', async (t) => {
  for (const [field, given, path = 'v'] of [
    ['integer', null],
    ['integer', 1.5],
    ['integer', 'x'],
    ['string', null],
    ['string', {}],
    ['boolean', 'no'],
    ['list', [1, null], 'v.1'],
    ['day', new Date(5)],
    ['shared', {}, 'v.x'],
    ['choice', 'c'],
    ['either', {}],
    ['none', new Map()],
    ['none', [undefined], 'v.0'],
    ['none', new Date(NaN)],
  ]) {
    value = given
    t.match((await get(`/${field}`)).json, {
      statusCode: 500,
      code: 'BAD_ITEM',
      message: `"${path}" of item 1`,
    })
  }
})

t.test('a schema hides unlisted fields on both encoders', async (t) => {
  for (const path of ['/wire', '/objects', '/response']) {
    t.equal(
      (await get(path)).text,
      path === '/objects'
        ? '[{"id":9007199254740993,"seen":"2024-01-01T00:00:00.000001+00:00"}]'
        : `[${await database.oracle('select id, seen from users')}]`,
    )
    t.match((await get(`${path}?_format=csv`)).text, /^id,seen\r\n9007199254740993,2024/)
  }
  t.equal((await get('/nested')).text, '[{"id":9007199254740993,"profile":{"name":"a"}}]')
})

t.test("routes show up in the user's own @fastify/swagger", async (t) => {
  const document = app.swagger()
  const { content } = document.paths['/wire'].get.responses[200]
  t.match(content, {
    'application/json': { schema: { type: 'array' } },
    'application/x-ndjson': { itemSchema: { properties: { id: { type: 'integer' } } } },
    'text/csv': {},
  })
  t.strictSame(await new Validator().validate(document), { valid: true })
})
