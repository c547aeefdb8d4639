import { once } from 'node:events'
import http from 'node:http'
import t from 'tap'
import { createClient, ExactNumber } from '../../dist/src/client/index.js'
import { keyset } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { ENDINGS, startHttpProxy } from '../support/http-proxy.js'
import { startProxy } from '../support/proxy.js'
import { startApp } from '../support/server.js'
import { collect, latch } from '../support/wait.js'

const database = await createDatabase(
  'create table sales (id int primary key); insert into sales values (1), (2), (3)',
)
const ROWS = [{ id: 1 }, { id: 2 }, { id: 3 }]
const META = { tags: ['a', 'b'] }
let secondRow
const app = await startApp((app) => {
  async function* rows() {
    yield ROWS[0]
    await secondRow
    yield* ROWS.slice(1)
  }
  app.all('/sales', { stream: true }, () => ({
    meta: META,
    rows: rows(),
    get totals() {
      return { sum: 9007199254740993n }
    },
  }))
  app.get('/failing', { stream: true }, () => ({ rows: rows(), totals: new Map() }))
  app.get('/two', { stream: true }, () => ({ rows: rows(), more: rows() }))
  app.get('/page', () => ({ rows: ROWS, next: 'cursor' }))
})
const REST = { meta: META, totals: { sum: 9007199254740993n } }
const retry = { minDelayMs: 1, maxDelayMs: 1, attempts: 1 }

/** All that a read gives: its rows, its envelopes, and the code of its error. */
async function read(url, options) {
  const seen = { rows: [], envelopes: [] }
  const onEnvelope = (envelope) => seen.envelopes.push(envelope)
  try {
    const rows = createClient({ retry }).rows(url, { path: 'rows', onEnvelope, ...options })
    for await (const row of rows) seen.rows.push(row)
    return seen
  } catch (error) {
    return { ...seen, code: error.code, message: error.message }
  }
}

/** A server that is not Rowstream. Its responses arrive a byte at a time. */
async function serving(t, body) {
  const server = http.createServer((_, response) => {
    response.writeHead(200, { 'content-type': 'application/json' }).end(body)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => (server.closeAllConnections(), server.close()))
  const origin = `http://127.0.0.1:${server.address().port}`
  return (await startProxy(origin, () => ({ piece: () => 1 }))).url
}

t.test('rows arrive one by one, and the envelope after the last', async (t) => {
  secondRow = latch()
  const seen = []
  const options = { path: 'rows', onEnvelope: (envelope) => seen.push(envelope) }
  for await (const row of createClient().rows(`${app.origin}/sales`, options)) {
    seen.push(row)
    secondRow.open()
  }
  t.strictSame(seen, [...ROWS, REST])
})

t.test('an envelope is read from a POST, a plain route and many()', async (t) => {
  t.strictSame(await read(`${app.origin}/sales`, { method: 'POST', json: {}, numbers: 'string' }), {
    rows: ROWS,
    envelopes: [{ meta: META, totals: { sum: '9007199254740993' } }],
  })
  t.strictSame(await read(`${app.origin}/page`), { rows: ROWS, envelopes: [{ next: 'cursor' }] })
  const batches = await collect(createClient().many([`${app.origin}/sales`], { path: 'rows' }))
  t.strictSame(
    batches.flatMap(({ rows }) => rows),
    ROWS,
  )
})

t.test('a dotted path finds its array among look-alikes', async (t) => {
  const text = ` { "rows" : [0], "note": "\\"data\\":{\\"rows\\":[!", "other": {"data": {"rows": [0]}},
    "d\\u0061ta" : { "n": 1, "rows" : [ {"rows":[1]} , 2,"é]" ,[],null ] , "share": 0.12345678901234567890123 },
    "last": true } `
  t.strictSame(await read(await serving(t, text), { path: 'data.rows' }), {
    rows: [{ rows: [1] }, 2, 'é]', [], null],
    envelopes: [
      {
        rows: [0],
        note: '"data":{"rows":[!',
        other: { data: { rows: [0] } },
        data: { n: 1, share: new ExactNumber('0.12345678901234567890123') },
        last: true,
      },
    ],
  })
  t.strictSame(await read(await serving(t, '{"rows":[ ],"n":0}')), {
    rows: [],
    envelopes: [{ n: 0 }],
  })
})

t.test('long values before, in and after the rows are read whole', async (t) => {
  const long = 'x'.repeat(1_000_000)
  const { origin } = await startApp((app) =>
    app.get('/', () => ({ before: long, rows: [long, 1], after: long })),
  )
  const { rows, envelopes } = await read(origin)
  t.ok(rows[0] === long && rows[1] === 1 && rows.length === 2)
  t.ok(envelopes[0].before === long && envelopes[0].after === long)
})

t.test('wherever a response is cut, no row repeats and no envelope is given', async (t) => {
  let cut
  const proxy = await startHttpProxy(app.origin, (body) => {
    cut.isLast = cut.at === body.length - 1
    return { bytes: body.subarray(0, cut.at), ending: ENDINGS[cut.at % ENDINGS.length] }
  })
  const outcomes = new Set()
  for (cut = { at: 0 }; !cut.isLast; cut.at++) {
    const { rows, envelopes, code } = await read(`${proxy.origin}/sales`)
    outcomes.add(JSON.stringify([rows, envelopes.length, code]))
  }
  const expected = [0, 1, 2, 3].map((count) => [
    ROWS.slice(0, count),
    0,
    count ? 'NOT_RESUMABLE' : 'CONNECTION_LOST',
  ])
  t.strictSame([...outcomes].sort(), expected.map((outcome) => JSON.stringify(outcome)).sort())
})

t.test('a failure before the first row is retried', async (t) => {
  const cuts = [{ bytes: Buffer.from('{"meta":{"tags":[]},"rows":[') }]
  const proxy = await startHttpProxy(app.origin, () => cuts.pop())
  t.strictSame(await read(`${proxy.origin}/sales`), { rows: ROWS, envelopes: [REST] })
  t.equal(proxy.faults, 1)
})

t.test('a read with a key resumes only if it does not ask for the envelope', async (t) => {
  const [db] = Object.values(onEachDialect(database))
  const { origin } = await startApp((app) =>
    app.get('/', { stream: true }, ({ after }, { signal }) => ({
      meta: META,
      rows: keyset(db.selectFrom('sales').selectAll(), { orderBy: ['id'], after, signal }),
    })),
  )
  const proxy = await startHttpProxy(origin, (body) =>
    body.includes('{"id":1}') ? { bytes: body.subarray(0, body.indexOf('{"id":3}')) } : undefined,
  )
  t.strictSame(await read(proxy.origin, { onEnvelope: undefined }), { rows: ROWS, envelopes: [] })
  t.equal(proxy.faults, 1)
  const { message, ...seen } = await read(proxy.origin)
  t.strictSame(seen, { rows: ROWS.slice(0, 2), envelopes: [], code: 'NOT_RESUMABLE' })
  t.match(message, 'its envelope would cover only the remaining rows')
})

t.test('the end marker is checked before the envelope is given', async (t) => {
  const proxy = await startHttpProxy(app.origin, (body) => ({
    bytes: Buffer.from(String(body).replace('{"id":2},', '')),
  }))
  for (const url of [`${proxy.origin}/sales`, `${app.origin}/two`]) {
    const { code, envelopes } = await read(url)
    t.strictSame([code, envelopes], ['WRONG_ROW_COUNT', []])
  }
})

t.test("the server's failure is reported, wherever it comes", async (t) => {
  t.match(await read(`${app.origin}/failing`), { code: 'BAD_ITEM', envelopes: { length: 0 } })
  for (const start of [
    '{',
    '{"meta":',
    '{"meta":1,',
    '{"rows":',
    '{"rows":[',
    '{"rows":[1',
    '{"rows":[1,',
    '{"rows":[1]',
  ]) {
    const url = await serving(t, `${start}\n!rowstream-error code=BAD_ITEM request=1`)
    t.equal((await read(url)).code, 'BAD_ITEM', start)
  }
})

t.test('a response without that array is refused', async (t) => {
  for (const text of ['{}', '{"items":[1]}', '{"rows":null}', '{"rows":{}}', '[1]']) {
    t.match(
      await read(await serving(t, text)),
      { code: 'BAD_RESPONSE', message: 'there is no array at "rows"' },
      text,
    )
  }
  t.match(await read(`${app.origin}/sales?_format=ndjson`), {
    code: 'BAD_RESPONSE',
    message: 'ndjson',
  })
})

t.test('a damaged array is refused', async (t) => {
  const options = { format: 'json', path: undefined, onEnvelope: undefined }
  for (const [text, message] of [
    ['{"rows":[]}', 'the path option'],
    ['[1 2]', 'a comma is missing'],
    ['[1,]', 'a value is missing'],
    ['[,1]', 'a value is missing'],
    ['[1][2]', 'more text after the end'],
  ]) {
    t.match(await read(await serving(t, text), options), { code: 'BAD_RESPONSE', message }, text)
  }
})

t.test('bad options are refused at the call', async (t) => {
  for (const [options, message] of [
    [{ path: '' }, 'The path of the client must be a string that is not empty.'],
    [{ path: ['rows'] }, 'The path of the client must be a string that is not empty.'],
    [{ path: 'rows', format: 'ndjson' }, "The path of the client needs format: 'json'."],
    [{ onEnvelope() {} }, 'The onEnvelope of the client needs a path.'],
  ]) {
    t.throws(() => createClient().rows(app.origin, options), new TypeError(message))
  }
})
