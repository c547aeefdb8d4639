// What Fastify hides of an ordinary response stays hidden in a stream.
import Fastify from 'fastify'
import t from 'tap'
import rowstream, { keyset } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { startApp } from '../support/server.js'

const ROWS = [1, 2].map((id) => ({ id, doc: { pin: 'secret' }, docs: [{ pin: 'secret' }] }))
const database = await createDatabase(`
  create table users as
    select id, jsonb '{"pin": "secret"}' as doc, jsonb '[{"pin": "secret"}]' as docs
    from generate_series(1, 2) id`)
const { createDb: db } = onEachDialect(database)
const HANDLERS = {
  array: () => ROWS,
  generator: async function* () {
    yield* ROWS
  },
  keyset: () => keyset(db.selectFrom('users').selectAll(), { orderBy: ['id'] }),
}

async function byFastify(options, result) {
  const app = Fastify().get('/', options, async () => result)
  return (await app.inject('/')).json()
}

const BARE = { type: 'object' }
const listOf = (items) => ({ type: 'array', items })
const objectOf = (properties) => ({ type: 'object', properties })
const responding = (schema) => ({ schema: { response: { 200: schema } } })

t.test('in a response schema, an object without properties shows what Fastify shows', async (t) => {
  for (const item of [
    BARE,
    { type: ['object', 'null'] },
    { ...BARE, additionalProperties: true },
    { ...BARE, additionalProperties: false },
    { allOf: [BARE, objectOf({ id: { type: 'integer' } })] },
    objectOf({ doc: BARE, docs: listOf(BARE) }),
    objectOf({ doc: { anyOf: [BARE, { type: 'null' }] } }),
    objectOf({ doc: {} }),
  ]) {
    const expected = await byFastify(responding(listOf(item)), ROWS)
    for (const [name, handler] of Object.entries(HANDLERS)) {
      const app = await startApp((app) =>
        app.get('/', { stream: true, ...responding(listOf(item)) }, handler),
      )
      const label = `${name}: ${JSON.stringify(item)}`
      t.strictSame((await app.get('/')).json, expected, label)
      const { status, text } = await app.get('/?_format=csv')
      t.strictSame(
        [status, text.includes('secret')],
        [200, JSON.stringify(expected).includes('secret')],
        label,
      )
    }
  }
})

t.test("an envelope's objects are held to the same, and stream.item is not", async (t) => {
  const options = responding(objectOf({ owner: BARE, rows: listOf(BARE) }))
  const app = await startApp((app) => {
    app.get('/envelope', { stream: true, ...options }, () => ({
      owner: ROWS[0],
      rows: HANDLERS.generator(),
    }))
    app.get('/item', { stream: { item: BARE } }, HANDLERS.generator)
  })
  t.strictSame(
    (await app.get('/envelope')).json,
    await byFastify(options, { owner: ROWS[0], rows: ROWS }),
  )
  t.strictSame((await app.get('/item')).json, ROWS)
})

const redact = (rows) => rows.map(({ id }) => ({ id }))

t.test(
  'an array goes through the preSerialization hooks of its scopes and its route',
  async (t) => {
    const app = await startApp((app) => {
      app.addHook('preSerialization', (_request, _reply, rows, done) =>
        done(null, Array.isArray(rows) ? redact(rows) : rows),
      )
      const route = (url, preSerialization, handler = HANDLERS.array) =>
        app.get(url, { stream: true, preSerialization }, handler)
      route('/returned', async () => {})
      route('/sent', [], (_request, reply) => reply.send(ROWS))
      route('/wrapped', async (_request, _reply, data) => ({ data, count: data.length }))
      route('/lost', async (_request, reply, payload) => (reply.statusCode === 200 ? {} : payload))
      route('/refused', async (_request, reply) => {
        if (reply.statusCode === 200) throw Object.assign(new Error('No.'), { statusCode: 403 })
      })
    })
    for (const path of ['/returned', '/sent', '/wrapped']) {
      t.strictSame((await app.get(path)).json, redact(ROWS), path)
      t.equal((await app.get(`${path}?_format=csv`)).text, 'id\r\n1\r\n2\r\n', path)
    }
    t.match((await app.get('/lost')).json, { code: 'BAD_ITEM' })
    t.equal((await app.get('/refused')).status, 403)
  },
)

t.test('the log says once that a stream skips those hooks', async (t) => {
  const warnings = []
  const app = Fastify({
    logger: { level: 'warn', stream: { write: (line) => warnings.push(line) } },
  })
  await app.register(rowstream)
  app.get('/plain', HANDLERS.keyset)
  app.get('/hooked', { preSerialization: async () => {} }, HANDLERS.generator)
  for (const url of ['/plain', '/hooked', '/hooked'])
    t.strictSame((await app.inject(url)).json(), ROWS)
  t.equal(warnings.length, 1)
  t.match(warnings[0], /preSerialization hooks, and they do not see/)
})
