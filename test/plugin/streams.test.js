import { Readable } from 'node:stream'
import zlib from 'node:zlib'
import cors from '@fastify/cors'
import sensible from '@fastify/sensible'
import { parse as parseCsv } from 'csv-parse/sync'
import t from 'tap'
import { sse } from '../../dist/src/index.js'
import { parseEvents, SSE } from '../support/events.js'
import { follow, NDJSON, request } from '../support/http.js'
import { curl } from '../support/process.js'
import { startApp } from '../support/server.js'
import { latch, settled, waitFor } from '../support/wait.js'

let handle
const { app, get, open, lines, origin } = await startApp(
  async (app) => {
    await app.register(sensible)
    await app.register(cors)
    app.get('/plain', (request, reply) => handle(request, reply))
    app.get('/declared', { stream: true }, (request, reply) => handle(request, reply))
    app.get('/keyed', { stream: { key: ['n'] } }, (request, reply) => handle(request, reply))
  },
  { heartbeatMs: 50 },
)

const ITEMS = [{ n: 1 }, { n: 2 }]
async function* items() {
  yield* ITEMS
}

t.test('the format follows _format, then Accept with its qualities and parameters', async (t) => {
  handle = items
  for (const [path, accept, type, text] of [
    ['', undefined, 'application/json', '[{"n":1},{"n":2}]'],
    ['', 'text/html, */*;q=0.8', 'application/json', '[{"n":1},{"n":2}]'],
    ['', 'application/json; charset=utf-8', 'application/json', '[{"n":1},{"n":2}]'],
    ['', 'application/json;q=0.5, application/ndjson', 'application/ndjson', '{"n":1}\n{"n":2}\n'],
    ['', 'application/jsonl', 'application/jsonl', '{"n":1}\n{"n":2}\n'],
    ['', 'application/json-seq', 'application/json-seq', '\x1e{"n":1}\n\x1e{"n":2}\n'],
    ['?_format=csv', 'application/json', 'text/csv', 'n\r\n1\r\n2\r\n'],
  ]) {
    const response = await get(`/plain${path}`, accept && { accept })
    t.equal(response.text, text)
    t.match(response.headers, {
      'content-type': `${type}; charset=utf-8`,
      vary: /Accept/,
      'x-accel-buffering': 'no',
      'access-control-allow-origin': '*',
    })
  }
  t.match((await get('/plain', { accept: 'image/png' })).json, {
    statusCode: 406,
    message: /application\/x-ndjson/,
  })
})

t.test('every kind of iterable streams', async (t) => {
  for (const make of [
    items,
    async () => items(),
    function* () {
      yield* ITEMS
    },
    () => Readable.from(ITEMS),
    () => Readable.toWeb(Readable.from(ITEMS)),
    () => ({ [Symbol.asyncIterator]: items }),
  ]) {
    handle = make
    for (const path of ['/plain', '/declared'])
      t.strictSame(await lines(path), ['{"n":1}', '{"n":2}'])
  }
  handle = () => ITEMS
  t.strictSame(await lines('/declared'), ['{"n":1}', '{"n":2}'])
  handle = () => []
  t.equal((await get('/declared')).text, '[]')
  t.equal((await app.inject('/declared')).body, '[]')
})

t.test('other routes behave as before', async (t) => {
  for (const [make, text] of [
    [() => ITEMS, '[{"n":1},{"n":2}]'],
    [() => 'text', 'text'],
    [() => Buffer.from('bytes'), 'bytes'],
    [(_, reply) => reply.send({ a: 1 }), '{"a":1}'],
    [() => Readable.from(['a', 'b']), 'ab'],
    [() => new Response('web').body, 'web'],
    [(_, reply) => void setImmediate(() => reply.send('late')), 'late'],
  ]) {
    handle = make
    const response = await get('/plain?_format=nonsense', NDJSON)
    t.equal(response.text, text)
    t.notOk(response.headers['x-accel-buffering'])
  }
})

t.test('an envelope streams as its object in JSON, and as its rows otherwise', async (t) => {
  handle = () => ({ meta: { big: 2n ** 64n }, rows: items(), after: Promise.resolve('x') })
  t.equal(
    (await get('/declared')).text,
    '{"meta":{"big":18446744073709551616},"rows":[{"n":1},{"n":2}],"after":"x"}',
  )
  t.strictSame(await lines('/declared'), ['{"n":1}', '{"n":2}'])
  handle = () => ({ a: items(), b: items() })
  t.strictSame((await get('/declared')).json, { a: ITEMS, b: ITEMS })
  t.equal((await get('/declared', NDJSON)).status, 406)
})

t.test(
  'status and headers can be set until the first yield, and an error before it is an ordinary one',
  async (t) => {
    handle = async function* (_, reply) {
      await new Promise(setImmediate)
      reply.code(203).header('x-report', 'late')
      yield 1
    }
    t.match(await get('/plain'), { status: 203, headers: { 'x-report': 'late' }, text: '[1]' })
    handle = async function* () {
      yield await Promise.reject(app.httpErrors.conflict('not now'))
    }
    const { json, headers } = await get('/plain?_format=csv&_download=x', {
      'accept-encoding': 'gzip',
    })
    t.match(json, { statusCode: 409, message: 'not now' })
    t.notOk(headers['content-disposition'] ?? headers['content-encoding'])
  },
)

t.test('HEAD never starts the generator', async (t) => {
  let started = false
  handle = async function* () {
    yield (started = true)
  }
  t.match(await request(`${origin}/plain`, { method: 'HEAD', headers: NDJSON }), {
    status: 200,
    headers: { 'content-type': /ndjson/, 'content-length': undefined },
  })
  t.notOk(started)
})

for (const encoding of ['identity', 'gzip', 'br']) {
  t.test(`a slow producer's items arrive one by one (${encoding})`, async (t) => {
    const gates = [latch(), latch(), latch()]
    handle = async function* () {
      for (const [n, gate] of gates.entries()) await (yield n, gate)
    }
    const response = await open('/plain', { 'accept-encoding': encoding })
    t.equal(response.headers['content-encoding'] ?? 'identity', encoding)
    const seen = follow(
      encoding === 'identity'
        ? response
        : response.pipe(encoding === 'br' ? zlib.createBrotliDecompress() : zlib.createGunzip()),
    )
    for (const [n, gate] of gates.entries()) {
      await waitFor(() => seen.text.endsWith(`${n}\n`))
      gate.open()
    }
    await waitFor(() => seen.closed)
    t.equal(seen.text, '0\n1\n2\n')
  })
}

t.test('items arrive from a producer that turns slow and never waits', async (t) => {
  const blocker = new Int32Array(new SharedArrayBuffer(4))
  let seen
  let slowItems = 0
  handle = function* () {
    for (let n = 0; n < 1000; n++) yield 'quick'
    for (; slowItems < 200 && !seen?.text.includes('slow'); slowItems++) {
      Atomics.wait(blocker, 0, 0, 5)
      yield 'slow'
    }
  }
  seen = follow(await open('/plain'))
  await waitFor(() => seen.closed)
  t.ok(slowItems > 0 && slowItems < 50, `the first was seen after ${slowItems}`)
})

t.test(
  'an endless generator pauses for a reader who stops, and ends when the reader leaves',
  async (t) => {
    for (const kind of ['sync', 'async']) {
      let made = 0
      let signal
      function* endless(_, reply) {
        try {
          for (;;) yield { n: made++, padding: 'x'.repeat(1000) }
        } finally {
          signal = reply.signal
        }
      }
      handle =
        kind === 'sync'
          ? endless
          : async function* (...args) {
              yield* endless(...args)
            }
      const response = await open('/plain')
      t.ok((await settled(() => made)) < 30_000, 'only the sockets hold a backlog')
      response.destroy()
      await waitFor(() => signal)
      t.equal(signal.reason.code, 'CLIENT_LEFT')
    }
  },
)

const parseLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line))
const PARSERS = {
  json: JSON.parse,
  ndjson: parseLines,
  jsonl: parseLines,
  'json-seq': (text) => parseLines(text.replaceAll('\x1e', '')),
  csv: (text) => parseCsv(text, { columns: true, cast: true }),
}

t.test(
  'a failure after the first byte leaves a body that does not parse, and curl fails',
  async (t) => {
    handle = items
    for (const [format, parse] of Object.entries(PARSERS))
      t.strictSame(
        parse((await get(`/plain?_format=${format}`)).text),
        ITEMS,
        `healthy ${format} parses`,
      )
    handle = async function* () {
      yield* ITEMS
      await new Promise((resolve) => setTimeout(resolve, 20))
      throw new Error('secret detail')
    }
    for (const format of ['json', 'ndjson', 'jsonl', 'json-seq', 'csv']) {
      const { code, stdout } = await curl(`${origin}/plain?_format=${format}`)
      t.equal(code, 18)
      t.match(stdout, /2.*!rowstream-error code=INTERNAL request=req-\w+$/s)
      t.notMatch(stdout, /secret/)
      t.throws(() => PARSERS[format](stdout), `${format} does not parse`)
    }
    t.not((await curl('--http1.0', `${origin}/plain`)).code, 0)
    t.match(parseEvents((await get('/plain', SSE)).text).at(-1), {
      event: 'stream-error',
      data: /"code":"INTERNAL"/,
    })
    for (const [encoding, inflate] of [
      ['gzip', zlib.gunzipSync],
      ['br', zlib.brotliDecompressSync],
    ]) {
      const { bytes, complete } = await get('/plain', { 'accept-encoding': encoding })
      t.notOk(complete)
      t.throws(() => inflate(bytes), /unexpected end/)
    }
  },
)

t.test('SSE has named events, plain strings, heartbeats and an end', async (t) => {
  const gate = latch()
  handle = async function* () {
    await gate
    yield sse({ event: 'tick', id: 7, retry: 100, data: { big: 2n ** 63n } })
    yield 'two\r\nlines'
    yield { n: 1 }
  }
  const seen = follow(await open('/plain', SSE))
  await waitFor(() => seen.text.startsWith(':\n\n:\n\n'))
  gate.open()
  await waitFor(() => seen.closed)
  t.match(parseEvents(seen.text), [
    { event: 'tick', id: '7', data: '{"big":9223372036854775808}' },
    { data: 'two\nlines' },
    { data: '{"n":1}' },
    { event: 'end', id: 'end' },
  ])
  t.match(seen.text, 'retry: 100\n')
  t.equal((await get('/plain', { ...SSE, 'last-event-id': 'end' })).status, 204)
  t.throws(() => sse({ event: 'a\ndata: b' }), /line break/)
})

t.test('a generator resumes by stream.key, and one that ignores _after is refused', async (t) => {
  handle = (request) => Readable.from(ITEMS.filter(({ n }) => n > (request.after?.[0] ?? 0)))
  t.match(parseEvents((await get('/keyed', { ...SSE, 'last-event-id': '[1]' })).text), [
    { id: '[2]' },
    { event: 'end' },
  ])
  t.match(await get('/keyed?_after=[1]'), {
    text: '[{"n":2}]',
    headers: { 'rowstream-key': '["n"]' },
  })
  handle = items
  t.match((await get('/plain?_after=[1]')).json, { statusCode: 400, code: 'NOT_RESUMABLE' })
})

t.test('closing the application ends its open streams as failures', async (t) => {
  const own = await startApp((app) =>
    app.get('/', async function* (_, { signal }) {
      yield 1
      await new Promise((resolve) => signal.addEventListener('abort', resolve))
    }),
  )
  const seen = follow(await own.open('/'))
  await own.app.close()
  await waitFor(() => seen.closed)
  t.match(seen.text, /^1\n!rowstream-error code=SHUTTING_DOWN/)
})
