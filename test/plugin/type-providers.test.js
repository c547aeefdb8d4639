import swagger from '@fastify/swagger'
import { TypeBoxValidatorCompiler } from '@fastify/type-provider-typebox'
import { Validator } from '@seriousme/openapi-schema-validator'
import {
  createSerializerCompiler,
  jsonSchemaTransform,
  serializerCompiler,
  validatorCompiler,
} from 'fastify-type-provider-zod'
import t from 'tap'
import { Type } from 'typebox'
import { z } from 'zod'
import { createDb, expose, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { startApp } from '../support/server.js'

const database =
  await createDatabase(`create table users (id int primary key, name text, secret text, profile jsonb);
  insert into users values (1, 'a', 's', '{"city": "x", "token": "t"}'), (2, 'b', 't', '{"city": "y"}')`)
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())

const query = db.selectFrom('users').selectAll()
const users = (request) => keyset(query, { orderBy: ['id'], after: request.after })
const exposed = () => expose(query, { key: ['id'] })
const USERS = [
  { id: 1, name: 'a' },
  { id: 2, name: 'b' },
]
const closed = { additionalProperties: false }

const LIBRARIES = {
  zod: {
    user: z.object({ id: z.int(), name: z.string() }),
    nested: z.object({ id: z.int(), profile: z.object({ city: z.string() }) }),
    list: (item) => z.array(item),
    querystring: z.strictObject({ shop: z.string().optional() }),
    transform: jsonSchemaTransform,
    setUp: (app) =>
      app.setValidatorCompiler(validatorCompiler).setSerializerCompiler(serializerCompiler),
  },
  typebox: {
    user: Type.Object({ id: Type.Integer(), name: Type.String() }),
    nested: Type.Object({ id: Type.Integer(), profile: Type.Object({ city: Type.String() }) }),
    list: (item) => Type.Array(item),
    querystring: Type.Object({ shop: Type.Optional(Type.String()) }, closed),
    setUp: (app) => app.setValidatorCompiler(TypeBoxValidatorCompiler),
  },
}

for (const [name, library] of Object.entries(LIBRARIES)) {
  const { user, nested, list, querystring, transform } = library
  const response = { 200: list(user) }
  const { app, get } = await startApp(async (app) => {
    library.setUp(app)
    await app.register(swagger, { openapi: { openapi: '3.2.0' }, transform })
    app.get('/true', { stream: true, schema: { querystring } }, () => USERS)
    app.get('/item', { stream: { item: user }, schema: { querystring } }, users)
    app.get('/response', { schema: { querystring, response } }, users)
    app.get('/sent', { stream: { item: user } }, (_request, reply) => {
      reply.send(USERS.map((one) => ({ ...one, secret: 's' })))
    })
    app.get(
      '/exposed/item',
      { stream: { item: user, expose: true }, schema: { querystring } },
      exposed,
    )
    app.get(
      '/exposed/response',
      { stream: { expose: true }, schema: { querystring, response } },
      exposed,
    )
    app.get('/exposed/nested', { stream: { item: nested } }, exposed)
    app.post('/upload', { stream: { body: user }, schema: { querystring } }, async (request) => {
      const items = []
      for await (const item of request.body) items.push(item)
      return { items }
    })
  })
  const upload = async (payload) => {
    const headers = { 'content-type': 'text/csv' }
    return (
      await app.inject({ method: 'POST', url: '/upload?_dates=dmy', headers, payload })
    ).json()
  }

  t.test(`${name}: a strict querystring lets only the stream's parameters through`, async (t) => {
    for (const path of ['/true', '/item', '/response']) {
      t.equal((await get(`${path}?_format=csv&shop=1`)).text, 'id,name\r\n1,a\r\n2,b\r\n', path)
      t.match((await get(`${path}?colour=red`)).json, { code: 'FST_ERR_VALIDATION' }, path)
    }
  })

  t.test(`${name}: keyset() is resumed under a schema, which hides fields`, async (t) => {
    for (const path of ['/item', '/response']) {
      t.strictSame((await get(`${path}?_after=[1]`)).json, USERS.slice(1), path)
      t.match((await get(`${path}?_format=sse`)).text, 'id: [2]', path)
    }
    t.strictSame((await get('/sent')).json, USERS)
  })

  t.test(`${name}: expose() takes the grammar, on the fields that are shown`, async (t) => {
    for (const path of ['/exposed/item', '/exposed/response']) {
      t.strictSame((await get(`${path}?shop=1&id=gt.0&order=id.desc`)).json, USERS.toReversed())
      t.strictSame((await get(`${path}?select=name,n:id&limit=1`)).json, [{ name: 'a', n: 1 }])
      t.equal((await get(`${path}?select=name&_format=csv`)).text, 'name\r\na\r\nb\r\n')
      for (const asked of ['secret=eq.s', 'order=secret', 'select=name:secret']) {
        t.equal((await get(`${path}?${asked}`)).status, 400, asked)
      }
    }
    const { json } = await get('/exposed/nested?profile->>token=eq.t')
    t.match(json, { code: 'BAD_ITEM', message: /each column whole/ })
  })

  t.test(`${name}: stream.body reads and checks items by the schema`, async (t) => {
    t.strictSame(await upload('id,name\n1,a\n2,b\n'), { items: USERS })
    t.match(await upload('id,name\n1,a\n1.5,b\n'), { statusCode: 400, message: /"id"/ })
  })

  t.test(`${name}: @fastify/swagger shows the formats and the grammar`, async (t) => {
    const document = app.swagger()
    for (const path of ['/item', '/exposed/item', '/exposed/response']) {
      t.match(document.paths[path].get.responses[200].content, {
        'application/json': { schema: { items: { properties: { name: { type: 'string' } } } } },
        'text/csv': {},
      })
    }
    for (const path of ['/exposed/item', '/exposed/response']) {
      const names = document.paths[path].get.parameters.map((parameter) => parameter.name)
      const lacking = ['shop', 'name', 'select', 'order', '_format'].filter(
        (one) => !names.includes(one),
      )
      t.strictSame(lacking, [])
      t.notOk(names.includes('secret'))
    }
    t.strictSame(await new Validator().validate(document), { valid: true })
  })
}

t.test(
  "a Zod compiler's replacer sees every row, and a transform rules out expose()",
  async (t) => {
    const replacer = (name, value) => (name === 'name' ? '***' : value)
    const masked = z.object({ name: z.string().overwrite(() => '***') })
    const { get } = await startApp((app) => {
      app.setSerializerCompiler(createSerializerCompiler({ replacer }))
      app.get('/replaced', { schema: { response: { 200: z.array(LIBRARIES.zod.user) } } }, exposed)
      app.get('/masked', { schema: { response: { 200: z.array(masked) } } }, exposed)
    })
    t.strictSame((await get('/replaced?limit=1')).json, [{ id: 1, name: '***' }])
    t.strictSame((await get('/replaced?limit=1&select=name')).json, [{ name: '***' }])
    t.match((await get('/masked?name=eq.a')).json, { code: 'BAD_ITEM', message: /unchanged/ })
  },
)
