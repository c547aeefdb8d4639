import zlib from 'node:zlib'
import { Validator } from '@seriousme/openapi-schema-validator'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { fixture, scratchFolder } from '../support/files.js'
import { NDJSON, request } from '../support/http.js'
import { curl } from '../support/process.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`${fixture('awkward.sql').replace('23000', '10')};
  create view failing as select n, 1 / (n - 50000) from generate_series(1, 60000) n`)
const reports = scratchFolder({
  'ranked.sql': '-- param: least int\nselect * from sparse_ranks where rank >= $1',
})
const server = await startServer(database, {
  reports,
  'allow-import': true,
  cors: 'https://app.example',
})
const CODINGS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync }

for (const [coding, unpack] of Object.entries(CODINGS)) {
  const accepting = { ...NDJSON, 'accept-encoding': coding }

  t.test(`${coding} unpacks to the plain body`, async (t) => {
    const { headers, bytes } = await server.get('/tables/close_times', accepting)
    t.match(headers, { 'content-encoding': coding, vary: /Accept-Encoding/ })
    t.equal(unpack(bytes).toString(), (await server.get('/tables/close_times', NDJSON)).text)
    t.notOk((await server.get('/tables/nope', accepting)).headers['content-encoding'])
  })

  t.test(`a broken ${coding} stream does not look whole`, async (t) => {
    const { bytes, complete } = await server.get('/tables/failing', accepting)
    t.notOk(complete)
    t.throws(() => unpack(bytes), /unexpected end/)
  })
}

t.test('curl --compressed fails on a broken stream, and shows why', async (t) => {
  t.match(
    await curl('--compressed', '-H', 'accept-encoding: gzip', `${server.origin}/tables/failing`),
    {
      code: 18,
      stdout: /!rowstream-error code=DATABASE_ERROR request=\S+$/,
    },
  )
})

t.test('a validator accepts the OpenAPI document, which has what is really there', async (t) => {
  await database.rows('create table "late {one}" (id int)')
  const { json } = await server.get('/openapi.json')
  t.strictSame(await new Validator().validate(structuredClone(json)), { valid: true })
  t.equal(json.openapi, '3.2.0')
  t.match(
    json.paths['/tables/close_times'].get.responses[200].content['application/x-ndjson'].itemSchema
      .properties,
    { id: { type: 'integer' }, at: { type: 'string' } },
  )
  t.match(json.paths['/reports/ranked'].get.parameters[0], { name: 'least', required: true })
  t.ok(json.paths['/tables/late%20%7Bone%7D'].post)
  const queries = Object.keys(json.paths).filter((path) => path.endsWith('/query'))
  t.ok(queries.includes('/tables/close_times/query') && queries.includes('/reports/ranked/query'))
  for (const [path, operations] of Object.entries(json.paths)) {
    if (!operations.get) continue
    const needed = { '/reports/ranked': '?least=1', '/watch': '?times=/tables/close_times' }
    const url = server.origin + path + (needed[path] ?? '')
    t.equal((await request(url, { method: 'HEAD' })).status, 200, path)
  }
  t.strictSame(
    Object.keys(json.paths).filter((path) => !json.paths[path].get && !queries.includes(path)),
    ['/snapshots', '/snapshots/{id}'],
  )
  for (const path of queries) {
    const body = path.includes('ranked') ? 'least=1' : 'limit=1'
    t.equal((await server.post(path, 'application/x-www-form-urlencoded', body)).status, 200, path)
  }
  const { id } = (await request(`${server.origin}/snapshots`, { method: 'POST' })).json
  t.equal((await request(`${server.origin}/snapshots/${id}`, { method: 'DELETE' })).status, 204)
})

t.test('the pages and all their files come from the server itself', async (t) => {
  for (const page of ['/', '/docs']) {
    const { text, headers } = await server.get(page)
    t.match(headers['content-security-policy'], "default-src 'self'")
    for (const [, file] of text.matchAll(/(?:src|href)="([^"#]+)"/g))
      t.equal((await server.get(`/${file}`)).status, 200, file)
  }
})

t.test('CORS is for the configured origins only, and exposes the headers', async (t) => {
  const origin = 'https://app.example'
  for (const path of ['/tables/close_times', '/tables/nope']) {
    t.match((await server.get(path, { origin })).headers, {
      'access-control-allow-origin': origin,
      'access-control-expose-headers': /Rowstream-Key.*Content-Range/,
      vary: /Origin/,
    })
  }
  t.notOk(
    (await server.get('/tables', { origin: 'https://other.example' })).headers[
      'access-control-allow-origin'
    ],
  )
  t.notOk(
    (await (await startServer(database)).get('/tables', { origin })).headers[
      'access-control-allow-origin'
    ],
  )

  const keyed = await startServer(database, { cors: origin, 'api-key': 'k' })
  const headers = {
    origin,
    'access-control-request-method': 'GET',
    'access-control-request-headers': 'authorization,last-event-id',
  }
  t.match(await request(`${keyed.origin}/tables/keyless`, { method: 'OPTIONS', headers }), {
    status: 204,
    headers: { 'access-control-allow-headers': /last-event-id/ },
  })
})
