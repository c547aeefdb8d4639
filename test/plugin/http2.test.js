import { once } from 'node:events'
import http2 from 'node:http2'
import { pipeline, Transform } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import t from 'tap'
import rowstream from '../../dist/src/index.js'
import { curl } from '../support/process.js'
import { waitFor } from '../support/wait.js'

const { NGHTTP2_INTERNAL_ERROR, NGHTTP2_CANCEL } = http2.constants

async function start(t, options) {
  const outcomes = []
  const app = Fastify({ http2: true, forceCloseConnections: true })
  await app.register(rowstream, {
    ...options,
    onStreamEnd: ({ outcome }) => outcomes.push(outcome),
  })
  function* endless() {
    for (;;) yield { padding: 'x'.repeat(1000) }
  }
  app.get('/endless', endless)
  app.get('/whole', function* () {
    for (let n = 0; n < 20_000; n++) yield n
  })
  app.get('/waiting', async function* (_, { signal }) {
    yield 1
    await once(signal, 'abort')
  })
  app.get('/failing', async function* ({ query }) {
    yield 1
    await sleep(20)
    throw { error: new Error('failed'), nothing: undefined }[query.with]
  })
  const breakTransform = async (_request, _reply, payload) => {
    let pieces = 0
    return pipeline(
      payload,
      new Transform({
        transform: (piece, _, done) => done(pieces++ > 2 ? new Error('failed') : null, piece),
      }),
      () => {},
    )
  }
  app.get('/transformed', { onSend: breakTransform }, endless)
  const origin = await app.listen({ host: '127.0.0.1', port: 0 })
  const session = http2.connect(origin)
  t.teardown(() => {
    session.destroy()
    return app.close()
  })
  const open = async (path) => {
    const stream = session.request({ ':path': path }).on('error', () => {})
    await once(stream, 'response')
    return stream
  }
  return { app, outcomes, open, download: (path) => curl('--http2-prior-knowledge', origin + path) }
}

async function resetCode(stream) {
  await waitFor(() => stream.resume().closed)
  return stream.rstCode
}

t.test('a stalled stream is reset with an error code', async (t) => {
  const { open, outcomes } = await start(t, { stallMs: 100 })
  const stream = await open('/endless')
  await waitFor(() => outcomes.length > 0)
  t.strictSame(outcomes, ['READER_STALLED'])
  t.equal(await resetCode(stream), NGHTTP2_INTERNAL_ERROR)
})

t.test('curl fails on a broken stream, whatever broke it, and not on a whole one', async (t) => {
  const { download, outcomes } = await start(t)
  const whole = await download('/whole')
  t.strictSame([whole.code, JSON.parse(whole.stdout).length], [0, 20_000])
  t.equal(await waitFor(() => outcomes[0]), 'complete')
  for (const path of ['/failing?with=error', '/failing?with=nothing', '/transformed'])
    t.match(await download(path), { code: 92, stderr: /INTERNAL_ERROR/ }, path)
})

t.test('closing the application resets a stream that is not being read', async (t) => {
  const { app, open, outcomes } = await start(t)
  const stream = await open('/endless')
  await sleep(200)
  void app.close()
  t.equal(await waitFor(() => outcomes[0]), 'SHUTTING_DOWN')
  t.equal(await resetCode(stream), NGHTTP2_INTERNAL_ERROR)
})

t.test('a client that resets its stream has left', async (t) => {
  const { open, outcomes } = await start(t)
  const stream = await open('/waiting')
  stream.close(NGHTTP2_CANCEL)
  t.equal(await waitFor(() => outcomes[0]), 'CLIENT_LEFT')
})
