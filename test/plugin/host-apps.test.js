// The plugin in applications that use Fastify in all its ways.

import { PassThrough, pipeline, Transform } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import t from 'tap'
import { flatten } from '../../dist/core/rows/row-source.js'
import rowstream from '../../dist/src/index.js'
import { SSE } from '../support/events.js'
import { callers, follow, request } from '../support/http.js'
import { startApp } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const WHOLE = '[{"n":1,"secret":"a"},{"n":2,"secret":"b"}]'
const SHOWN = '[{"n":1},{"n":2}]'
const item = { type: 'object', properties: { n: { type: 'integer' } } }

async function* items() {
  await sleep(5)
  yield* JSON.parse(WHOLE)
}

async function* endless(_, { signal }) {
  yield 1
  await sleep(60_000, undefined, { signal })
}

async function listen(t, app) {
  t.teardown(() => app.close())
  return callers(await app.listen({ host: '127.0.0.1', port: 0 }))
}

t.test("reply.send() streams items, through the route's schema", async (t) => {
  const ways = {
    returned: (_, reply) => reply.send(items()),
    unreturned: (_, reply) => void reply.send(items()),
    'async-returned': async (_, reply) => reply.send(items()),
    'async-unreturned': async (_, reply) => void reply.send(items()),
    later: (_, reply) => void setImmediate(() => reply.send(items())),
    sync: (_, reply) => reply.send(JSON.parse(WHOLE).values()),
    array: (_, reply) => reply.send(JSON.parse(WHOLE)),
  }
  const { get, origin } = await startApp((app) => {
    for (const [name, handler] of Object.entries(ways)) {
      app.get(`/plain/${name}`, handler)
      app.get(`/typed/${name}`, { stream: { item } }, handler)
    }
  })
  for (const name of Object.keys(ways)) {
    t.equal((await get(`/plain/${name}`)).text, WHOLE, name)
    t.equal((await get(`/typed/${name}?_format=csv`)).text, 'n\r\n1\r\n2\r\n', name)
    t.equal((await get(`/typed/${name}`, { accept: 'image/png' })).status, 406, name)
    t.equal((await get(`/typed/${name}`, { ...SSE, 'last-event-id': 'end' })).status, 204, name)
    t.equal((await request(`${origin}/typed/${name}`, { method: 'HEAD' })).status, 200, name)
  }
})

t.test('reply.serialize() refuses a generator, and nothing else', async (t) => {
  const { get } = await startApp((app) => {
    app.get('/items', (_, reply) => reply.serialize(items()))
    app.get('/object', (_, reply) => reply.serialize({ n: 1 }))
  })
  t.match((await get('/items')).json, { statusCode: 500, message: /use reply\.send/ })
  t.equal((await get('/object')).text, '{"n":1}')
})

t.test('an envelope of generators streams without the stream option', async (t) => {
  const { get } = await startApp((app) => {
    app.get('/', () => ({ page: 1, rows: items() }))
    app.get('/hidden', { schema: { response: { 200: item } } }, () => ({ n: 1, rows: items() }))
  })
  t.equal((await get('/')).text, `{"page":1,"rows":${WHOLE}}`)
  t.equal((await get('/hidden?_format=csv')).text, '{"n":1}')
})

t.test('hooks, error handlers and not-found handlers can answer with items', async (t) => {
  let handled = 0
  const handler = () => ({ handled: ++handled })
  const { get } = await startApp((app) => {
    const hooks = {
      returned: async (_, reply) => reply.send(items()),
      unreturned: async (_, reply) => void reply.send(items()),
      callback: (_, reply) => void reply.send(items()),
    }
    for (const [name, preHandler] of Object.entries(hooks)) {
      app.get(`/${name}`, { preHandler, stream: { item } }, handler)
    }
    app.get('/throws', () => Promise.reject(new Error('no')))
    app.get('/refused', async function* () {
      yield await Promise.reject(new Error('no'))
    })
    app.get('/gone', (_, reply) => reply.callNotFound())
    app.setErrorHandler(async (_error, _request, reply) => void reply.code(500).send(items()))
    app.setNotFoundHandler((_, reply) => {
      reply.code(404)
      return items()
    })
  })
  for (const path of ['/returned', '/unreturned', '/callback']) {
    t.equal((await get(path)).text, SHOWN, path)
  }
  t.equal(handled, 0)
  for (const path of ['/throws', '/refused']) t.match(await get(path), { status: 500, text: WHOLE })
  for (const path of ['/gone', '/nowhere']) t.match(await get(path), { status: 404, text: WHOLE })
})

t.test('a route that was added before the plugin had loaded says so', async (t) => {
  const app = Fastify()
  app.register(async (child) => void child.get('/child', items))
  app.register(rowstream)
  app.get('/returned', { stream: { item } }, items)
  app.get('/sent', async (_, reply) => void reply.send(items()))
  app.get('/envelope', { stream: true }, () => ({ rows: items() }))
  app.get('/other', () => [1])
  app.register(async (child) => void child.get('/later', items))
  const { get } = await listen(t, app)
  for (const path of ['/child', '/returned', '/sent', '/envelope']) {
    t.match((await get(path)).json, { statusCode: 500, message: /await app\.register/ }, path)
  }
  t.equal((await get('/other')).text, '[1]')
  t.equal((await get('/later')).text, WHOLE)
})

t.test('sibling scopes have their own plugins, and rows say when theirs has none', async (t) => {
  const app = Fastify()
  const rows = () =>
    flatten(async function* () {
      yield [1, 2]
    })
  for (const name of ['a', 'b', 'none']) {
    app.register(async (scope) => {
      if (name !== 'none') await scope.register(rowstream)
      scope.get(`/${name}`, rows)
    })
  }
  const { get } = await listen(t, app)
  t.equal((await get('/a')).text, '[1,2]')
  t.equal((await get('/b')).text, '[1,2]')
  t.match((await get('/none')).json, { statusCode: 500, message: /await app\.register/ })
})

t.test("a child's registration changes the options that it names, for its routes", async (t) => {
  const ended = []
  const tell = (who) => (_, reply) => ended.push(`${who} ${reply.request.url}`)
  const { app, get, open } = await startApp(
    async (app) => {
      await app.register(rowstream, { maxStreams: 1 })
      app.get('/endless', endless)
      await app.register(async (child) => {
        await child.register(rowstream, { maxStreams: 5, onStreamEnd: tell('child') })
        child.get('/own', { stream: { item } }, items)
        child.get('/own/endless', endless)
      })
      await app.register(async (child) => {
        child.register(rowstream, { compress: false })
        child.get('/shared', items)
      })
    },
    { onStreamEnd: tell('parent') },
  )
  t.match(await get('/shared'), { text: WHOLE, headers: { vary: /^Accept, Last-Event-ID$/ } })
  await waitFor(() => ended.length === 1)
  const streams = [follow(await open('/endless')), follow(await open('/own/endless'))]
  t.equal((await get('/shared')).status, 429)
  t.equal((await get('/own')).text, SHOWN)
  await waitFor(() => ended.length === 2)
  t.strictSame(ended, ['parent /shared', 'child /own'])
  await app.close()
  await waitFor(() => streams.every(({ closed }) => closed))
  for (const { text } of streams) t.match(text, /code=SHUTTING_DOWN/)
})

t.test('a route can turn compression off', async (t) => {
  const long = () => ['x'.repeat(5000)]
  const { get } = await startApp((app) => {
    app.get('/on', { stream: true }, long)
    app.get('/off', { stream: true, compress: false }, long)
    app.get('/config', { stream: true, config: { compress: false } }, long)
  })
  const gzip = { 'accept-encoding': 'gzip' }
  t.equal((await get('/on', gzip)).headers['content-encoding'], 'gzip')
  for (const path of ['/off', '/config']) t.strictSame((await get(path, gzip)).json, long())
})

t.test('a failure reaches each onError hook once, and a client that leaves none', async (t) => {
  let seen = []
  let ended = 0
  async function* failing({ query }) {
    if (query.when !== 'before') yield 1
    if (query.when === 'later') await sleep(10)
    throw new Error('broken')
  }
  const through = (makeTransform) => async (_request, _reply, payload) =>
    payload.pipe ? pipeline(payload, makeTransform(), () => {}) : payload
  const holdsBack = () => new Transform({ transform: (_piece, _encoding, done) => done() })
  const { app, get, open } = await startApp(
    (app) => {
      app.addHook('onError', async (_request, _reply, { message }) => void seen.push(message))
      app.addHook('onError', (_request, _reply, _error, done) => {
        seen.push('second')
        done()
      })
      app.get('/returned', failing)
      app.get('/sent', async (request, reply) => reply.send(failing(request)))
      app.get('/piped', { onSend: through(() => new PassThrough()) }, failing)
      app.get('/held', { onSend: through(holdsBack) }, failing)
      app.get('/endless', endless)
    },
    { onStreamEnd: () => ended++ },
  )
  const settle = async (asked) => {
    const before = ended
    seen = []
    await asked().catch(() => {})
    await waitFor(() => ended > before)
    await sleep(10)
    return seen
  }
  for (const path of ['/returned', '/sent', '/piped', '/held']) {
    for (const when of ['before', 'at-once', 'later']) {
      const url = `${path}?when=${when}`
      t.strictSame(await settle(() => get(url)), ['broken', 'second'], `${url} on a socket`)
      t.strictSame(await settle(() => app.inject(url)), ['broken', 'second'], `${url} injected`)
    }
  }
  t.strictSame(await settle(async () => (await open('/endless')).destroy()), [])
})
