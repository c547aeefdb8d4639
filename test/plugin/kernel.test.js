// The kernel with no feature plugged in, and no database.
import { once } from 'node:events'
import { get } from 'node:http'
import Fastify from 'fastify'
import t from 'tap'
import { createPlugin } from '../../dist/src/plugin/plugin.js'

const ITEMS = Array.from({ length: 20_000 }, (_, n) => ({ n, text: `é"${n}` }))
let stop
const stopped = new Promise((resolve) => (stop = resolve))

const app = Fastify({ forceCloseConnections: true })
await app.register(createPlugin())
app.get('/items', async function* () {
  yield* ITEMS
})
app.get('/endless', async function* (_request, reply) {
  try {
    for (;;) yield ITEMS[0]
  } finally {
    stop(reply.signal.reason.code)
  }
})
const origin = await app.listen({ host: '127.0.0.1', port: 0 })
t.teardown(() => app.close())

t.test('a generator is served as NDJSON and as a JSON array', async (t) => {
  const lines = await fetch(`${origin}/items`, { headers: { accept: 'application/x-ndjson' } })
  t.equal(lines.headers.get('content-type'), 'application/x-ndjson; charset=utf-8')
  t.equal(await lines.text(), ITEMS.map((item) => `${JSON.stringify(item)}\n`).join(''))

  const array = await fetch(`${origin}/items`)
  t.equal(array.headers.get('content-type'), 'application/json; charset=utf-8')
  t.equal(array.headers.get('content-encoding'), null)
  t.equal(await array.text(), JSON.stringify(ITEMS))
})

t.test('a client that leaves stops the generator', async (t) => {
  const [response] = await once(get(`${origin}/endless`), 'response')
  response.destroy()
  t.equal(await stopped, 'CLIENT_LEFT')
})
