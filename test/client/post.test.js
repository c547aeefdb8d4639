import { createHash } from 'node:crypto'
import t from 'tap'
import { apiKey, bearer, createClient, ExactNumber } from '../../dist/src/client/index.js'
import { keyset, sse } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { startProxy } from '../support/proxy.js'
import { startApp } from '../support/server.js'
import { collect } from '../support/wait.js'

const database = await createDatabase(`
  create table trees (id int primary key, kind text not null, body text not null);
  insert into trees select n, (array['oak', 'elm'])[1 + n % 2], md5(n::text) from generate_series(1, 600) n`)
const [db] = Object.values(onEachDialect(database))
const OAKS = (await database.oracle(`select * from trees where kind = 'oak' order by id`)).map(
  (json) => JSON.parse(json),
)
const signatureOf = (...parts) => createHash('sha256').update(parts.join('\n')).digest('hex')

/** The requests of the running test, and the statuses with which to refuse the next ones. */
let requests
let refusals
t.beforeEach(() => {
  requests = []
  refusals = []
})
const app = await startApp((app) => {
  // The routes get the very text that was sent.
  app.addContentTypeParser(/json/, { parseAs: 'string' }, async (_, text) => text)
  app.removeContentTypeParser('application/json')
  app.addHook('preHandler', async ({ method, url, headers, body }, reply) => {
    requests.push({ method, url, headers, body })
    const status = refusals.shift()
    if (status) return reply.code(status).header('location', '/empty').send()
  })
  app.post('/search', ({ body, after }, { signal }) => {
    const query = db.selectFrom('trees').selectAll().where('kind', '=', JSON.parse(body).text)
    return keyset(query, { orderBy: ['id'], after, signal })
  })
  app.post('/keyless', { stream: true }, () => OAKS)
  app.post('/job', async function* () {
    for (const data of OAKS) yield sse({ id: data.id, data })
  })
  app.all('/empty', { stream: true }, () => [])
})
const retry = { minDelayMs: 1, maxDelayMs: 1 }
const headers = { 'accept-encoding': 'identity' }
const OAK = { method: 'POST', json: { text: 'oak' }, headers }
const client = createClient({ baseUrl: app.origin, retry })

const afterBytes = (count) => (_, offset) => count - offset
const afterHeaders = (bytes) => bytes.indexOf('\r\n\r\n') + 4

/** A client whose first responses are cut, each by one of `cuts`. */
async function cutting(cuts, options) {
  const proxy = await startProxy(app.origin, () => {
    let pass
    return {
      pass: (bytes, offset) => (offset === 0 ? (pass = cuts.shift()) : pass)?.(bytes, offset),
    }
  })
  return Object.assign(createClient({ baseUrl: proxy.url, retry, ...options }), { proxy })
}

t.test('rows(), batches() and many() send a body', async (t) => {
  t.strictSame(await collect(client.rows('/search', OAK)), OAKS)
  t.strictSame((await collect(client.batches('/search', OAK))).flat(), OAKS)
  const batches = await collect(client.many(['/search', '/search'], { ...OAK, concurrency: 1 }))
  t.strictSame(
    batches.flatMap(({ rows }) => rows),
    [...OAKS, ...OAKS],
  )
  const sent = {
    method: 'POST',
    body: '{"text":"oak"}',
    headers: { 'content-type': 'application/json' },
  }
  t.match(requests, [sent, sent, sent, sent])
})

for (const format of ['ndjson', 'jsonl', 'json-seq', 'json', 'sse']) {
  t.test(`a POST with a key resumes with the same body, as ${format}`, async (t) => {
    const cut = await cutting([afterBytes(3000), afterBytes(0), afterBytes(5000)])
    t.strictSame(await collect(cut.rows('/search', { ...OAK, format })), OAKS)
    t.equal(cut.proxy.faults, 3)
    t.strictSame(
      requests.map(({ body }) => body),
      Array(4).fill('{"text":"oak"}'),
    )
  })
}

t.test('once a key is announced, a POST is retried before any row, and after a 503', async (t) => {
  const cut = await cutting([afterHeaders])
  refusals = [undefined, 503, 429]
  t.strictSame(await collect(cut.rows('/search', OAK)), OAKS)
  t.strictSame([cut.proxy.faults, requests.length], [1, 4])
})

t.test('a POST is not repeated before an answer', async (t) => {
  const cut = await cutting([afterBytes(0)])
  await t.rejects(collect(cut.rows('/search', OAK)), { code: 'CONNECTION_LOST' })
  t.equal(requests.length, 1)
})

for (const status of [408, 429, 502, 503, 504]) {
  t.test(`a POST is not repeated after a first answer of ${status}`, async (t) => {
    refusals = [status]
    await t.rejects(collect(client.rows('/search', OAK)), { status })
    t.equal(requests.length, 1)
  })
}

for (const [path, format, cutAt, code] of [
  ['/keyless', 'ndjson', afterHeaders, 'CONNECTION_LOST'],
  ['/keyless', 'ndjson', afterBytes(3000), 'NOT_RESUMABLE'],
  ['/job', 'sse', afterBytes(3000), 'NOT_RESUMABLE'],
]) {
  t.test(`a POST to ${path}, which has no key, ends in ${code}`, async (t) => {
    const cut = await cutting([cutAt])
    await t.rejects(collect(cut.rows(path, { ...OAK, format })), { code })
    t.equal(requests.length, 1)
  })
}

t.test('a POST follows no redirect', async (t) => {
  for (const mutators of [[], [apiKey('key')]]) {
    for (const status of [301, 302, 303, 307, 308]) {
      refusals = [status]
      const rows = createClient({ baseUrl: app.origin, mutators }).rows('/search', OAK)
      await t.rejects(collect(rows), { code: 'HTTP_ERROR', status, message: /redirect/ })
      t.equal(requests.splice(0).length, 1)
    }
  }
})

t.test('a 401 repeats a POST once, with a fresh token', async (t) => {
  const mutators = [bearer('stale', () => 'fresh')]
  const read = () => collect(createClient({ baseUrl: app.origin, mutators }).rows('/keyless', OAK))
  refusals = [401]
  t.strictSame(await read(), OAKS)
  t.match(requests.splice(0)[1], {
    body: '{"text":"oak"}',
    headers: { authorization: 'Bearer fresh' },
  })
  refusals = [401, 401]
  await t.rejects(read(), { status: 401 })
  t.equal(requests.length, 2)
})

t.test('a mutator can sign the method, URL and body of each request', async (t) => {
  const mutate = ({ method, url, headers, body }) =>
    headers.set('signature', signatureOf(method, url.pathname + url.search, body))
  const cut = await cutting([afterBytes(3000)], { mutators: [{ mutate }] })
  await collect(cut.rows('/search', OAK))
  await collect(cut.rows('/empty'))
  t.match(requests, [{ url: '/search' }, { url: '_after=' }, { method: 'GET' }])
  for (const { method, url, headers, body } of requests) {
    t.equal(headers.signature, signatureOf(method, url, body))
  }
})

t.test('json is sent exactly', async (t) => {
  const share = new ExactNumber('0.12345678901234567890123')
  for (const [json, text] of [
    [{ ids: [9007199254740993n, -1n], share }, `{"ids":[9007199254740993,-1],"share":${share}}`],
    [
      { at: new Date(0), absent: undefined, text: '"é😀$1' },
      '{"at":"1970-01-01T00:00:00.000Z","text":"\\"é😀$1"}',
    ],
    [2n ** 64n, '18446744073709551616'],
    [null, 'null'],
    [false, 'false'],
    [undefined, undefined],
  ]) {
    await collect(client.rows('/empty', { method: 'POST', json }))
    t.equal(requests.pop().body, text)
  }
})

t.test('a type of your own is kept', async (t) => {
  const headers = { 'content-type': 'application/vnd.search+json' }
  await collect(client.rows('/empty', { ...OAK, headers }))
  t.match(requests, [{ headers }])
})

t.test('what JSON cannot hold is refused, and nothing is sent', async (t) => {
  const notNumber = new ExactNumber('1,"more":2')
  for (const bad of [
    NaN,
    Infinity,
    new Date(NaN),
    new Set([1]),
    new Map(),
    () => {},
    Promise.resolve(),
    notNumber,
  ]) {
    const rows = client.rows('/empty', { method: 'POST', json: { filter: { bad } } })
    await t.rejects(collect(rows), { name: 'TypeError', message: /json .* at "bad"/ })
  }
  t.strictSame(requests, [])
})

t.test('bad options are refused at the call', async (t) => {
  for (const [options, message] of [
    [{ json: {} }, "The json of the client needs method: 'POST'."],
    [{ method: 'GET', json: null }, "The json of the client needs method: 'POST'."],
    [{ method: 'PUT' }, 'The method of the client must be one of GET, POST.'],
    [{ method: 'POST', body: '{}' }, 'The body of the client needs to be given as json.'],
  ]) {
    t.throws(() => client.rows('/', options), new TypeError(message))
    t.throws(() => client.batches('/', options), new TypeError(message))
    t.throws(() => client.many(['/'], options), new TypeError(message))
  }
  for (const name of ['live', 'watch', 'events']) {
    t.throws(() => client[name]('/', OAK), /Only rows\(\), batches\(\) and many\(\)/)
  }
})
