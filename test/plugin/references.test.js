// Fastify's own serializer is the oracle for what a `$ref` names.
import swagger from '@fastify/swagger'
import t from 'tap'
import Type from 'typebox'
import { startApp } from '../support/server.js'

const object = (properties, more) => ({ type: 'object', properties, ...more })
const text = { type: 'string' }
const address = ($id) => object({ city: text }, { $id })
const homeOf = ($ref, more) => object({ home: { $ref } }, more)
const tree = Type.Cyclic(
  {
    Tree: Type.Object({ city: Type.String(), parts: Type.Array(Type.Ref('Part')) }),
    Part: Type.Object({ trees: Type.Array(Type.Ref('Tree')) }),
  },
  'Tree',
)

const SHARED = [
  { $id: 'http://example.com/common.json', definitions: { address: address('#address') } },
  { $id: 'outer', definitions: { inner: address('inner') } },
  { $id: 'Tree', ...object({ secret: text }) },
]
const SCHEMAS = {
  anchor: homeOf('#address', { definitions: { address: address('#address') } }),
  'anchor-under-id': homeOf('#address', { $id: 'own', definitions: { a: address('#address') } }),
  'anchor-from-anchor': homeOf('#place', {
    definitions: {
      place: object({ city: { $ref: '#city' } }, { $id: '#place' }),
      city: { $id: '#city', ...text },
    },
  }),
  pointer: homeOf('#/definitions/address', { definitions: { address: address() } }),
  'shared-anchor': homeOf('http://example.com/common.json#address'),
  'id-within-shared': homeOf('inner'),
  cyclic: tree,
  'cyclic-within': Type.Object({ home: tree }),
}
/** Fastify cannot compile these as the items of a list. */
const ONLY_AT_THE_ROOT = ['anchor-under-id', 'pointer']
const leaf = { city: 'Oslo', secret: 's', parts: [] }
const home = { ...leaf, parts: [{ secret: 's', trees: [leaf] }] }
const ITEM = { ...home, home }

async function* items() {
  yield ITEM
}

const server = await startApp(async (app) => {
  await app.register(swagger, { openapi: { openapi: '3.2.0' } })
  for (const schema of SHARED) app.addSchema(schema)
  for (const [name, item] of Object.entries(SCHEMAS)) {
    app.get(`/plain/${name}`, { schema: { response: { 200: item } } }, () => ITEM)
    app.get(`/item/${name}`, { stream: { item } }, items)
    app.get(`/sent/${name}`, { stream: { item } }, (request, reply) => reply.send([ITEM]))
    if (!ONLY_AT_THE_ROOT.includes(name))
      app.get(`/list/${name}`, { schema: { response: { 200: Type.Array(item) } } }, items)
  }
})
const escaped = object(
  { home: { $ref: '#/definitions/a~1b%20c~0', description: 'A home' } },
  { definitions: { 'a/b c~': { ...address(), description: 'An address' } } },
)
const uploads = await startApp((app) => {
  const { anchor, cyclic } = SCHEMAS
  for (const [name, body] of Object.entries({ anchor, cyclic, escaped })) {
    app.post(`/${name}`, { stream: { body } }, async (request) => {
      for await (const item of request.body) return item
    })
  }
})
const post = (path, item) => uploads.post(path, 'application/x-ndjson', JSON.stringify(item))

t.test('a $ref names what it does in Fastify', async (t) => {
  for (const name of Object.keys(SCHEMAS)) {
    const expected = (await server.get(`/plain/${name}`)).text
    t.match(expected, 'Oslo')
    t.notMatch(expected, 'secret')
    t.strictSame(await server.lines(`/item/${name}`), [expected], name)
    t.equal(JSON.stringify((await server.get(`/sent/${name}`)).json), `[${expected}]`, name)
    if (ONLY_AT_THE_ROOT.includes(name)) continue
    t.strictSame(await server.lines(`/list/${name}`), [expected], name)
  }
})

t.test('and so in the schema of an upload', async (t) => {
  t.match((await post('/cyclic', home)).json, { parts: [{ trees: [{ city: 'Oslo' }] }] })
  t.equal((await post('/cyclic', { ...home, parts: [{ trees: [{}] }] })).status, 400)
  t.match((await post('/anchor', ITEM)).json, { home: { city: 'Oslo' } })
  t.equal((await post('/anchor', { home: { city: {} } })).status, 400)
})

t.test('there, as in Ajv, a pointer may be escaped and a $ref may be described', async (t) => {
  t.match((await post('/escaped', ITEM)).json, { home: { city: 'Oslo' } })
  t.equal((await post('/escaped', { home: { city: {} } })).status, 400)
})

t.test('@fastify/swagger describes such routes', async (t) => {
  const { paths } = server.app.swagger()
  t.match(paths['/item/pointer'].get.responses[200].content['application/json'].schema, {
    items: { properties: { home: Object } },
  })
})

t.test('an anchor that is nowhere fails the start', async (t) => {
  const stream = { item: homeOf('#nowhere') }
  await t.rejects(
    startApp((app) => app.get('/', { stream }, items)),
    /#nowhere/,
  )
})
