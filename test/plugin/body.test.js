import { once } from 'node:events'
import http from 'node:http'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { drain, follow } from '../support/http.js'
import { startApp } from '../support/server.js'
import { collect, latch, settled, waitFor } from '../support/wait.js'

const item = {
  type: 'object',
  required: ['id'],
  additionalProperties: false,
  properties: {
    id: { type: 'integer' },
    name: { type: 'string' },
    ok: { type: 'boolean', default: true },
  },
}
let handle
const app = await startApp((app) => {
  app.post('/items', { stream: { body: item } }, (request, reply) => handle(request, reply))
  app.post('/any', { stream: { body: true } }, ({ body }) => collect(body))
  app.post('/ordinary', (request) => request.body)
})
const upload = () =>
  http
    .request(`${app.origin}/items`, {
      method: 'POST',
      agent: false,
      headers: { 'content-type': 'application/x-ndjson', accept: 'application/x-ndjson' },
    })
    .on('error', () => {})

t.test('each format gives the same validated items, gzipped or not', async (t) => {
  const [a, b] = ['{"id":1,"name":"é"}', '{"id":9007199254740993,"ok":false}']
  let items
  handle = async ({ body }) => (items = await collect(body)).length
  for (const [type, body, search = ''] of [
    ['application/x-ndjson', `${a}\n${b}\n`],
    ['application/jsonl', `${a}\r\n${b}`],
    ['application/json-seq', `\x1e${a}\n\x1e${b}\n`],
    ['application/json', `[${a}, ${b}]`],
    ['application/json', `{"Data":{"Events":[${a},${b}]}}`, '?_path=Data.Events'],
    ['text/csv', 'ID;Name;OK\n1;é;\n9007199254740993;;false'],
  ]) {
    for (const [bytes, headers] of [[body], [gzipSync(body), { 'content-encoding': 'gzip' }]]) {
      t.equal((await app.post(`/items${search}`, type, bytes, headers)).text, '2')
      t.strictSame(
        items,
        [
          { id: 1, name: 'é', ok: true },
          { id: 9007199254740993n, ok: false },
        ],
        type,
      )
    }
  }
  t.strictSame((await app.post('/ordinary', 'application/json', '[1]')).json, [1])
})

t.test('without a schema, no line of CSV is dropped on a guess', async (t) => {
  t.strictSame((await app.post('/any', 'text/csv', 'Title\n\na,b\n1,2\n')).json, [
    { a: '1', b: '2' },
  ])
  for (const body of [',a\n0,x\n1,y\n', 'name\nSmith, John\nDoe, Jane\n'])
    t.equal((await app.post('/any', 'text/csv', body)).status, 400, body)
})

t.test('an item that does not fit is named, not coerced', async (t) => {
  handle = ({ body }) => collect(body)
  for (const [record, message] of [
    ['{"id":"2"}', /^Line 2.*"id".*integer/],
    ['{}', /^Line 2.*"id"/],
    ['{"id":2,"x":1}', /^Line 2.*"x"/],
  ]) {
    t.match((await app.post('/items', 'application/x-ndjson', `{"id":1}\n${record}`)).json, {
      statusCode: 400,
      code: 'BAD_RECORD',
      message,
    })
  }
})

t.test('items are handled, and answered, while the upload is still running', async (t) => {
  handle = async function* ({ body }) {
    for await (const { id } of body) yield id * 2
  }
  const request = upload()
  request.write('{"id":1}\n')
  const seen = follow((await once(request, 'response'))[0])
  await waitFor(() => seen.text === '2\n')
  request.end('{"id":2}\n')
  await waitFor(() => seen.closed)
  t.equal(seen.text, '2\n4\n')
})

t.test('a handler that waits holds the upload back', async (t) => {
  const go = latch()
  handle = async ({ body }) => {
    let count = 0
    for await (const { id } of body) if (await go) count += id
    return count
  }
  const request = upload()
  const total = 2000
  let sent = 0
  const feed = () =>
    sent++ < total
      ? request.write(`{"id":1,"name":"${'x'.repeat(32_000)}"}\n`, feed)
      : request.end()
  feed()
  t.ok((await settled(() => sent)) < total / 2)
  go.open(true)
  t.equal((await drain((await once(request, 'response'))[0])).json, total)
})

t.test('a dropped upload is an error to the handler, not an end', async (t) => {
  const [first, outcome] = [latch(), latch()]
  const reading = async ({ body }) => {
    for await (const item of body) first.open(item)
  }
  handle = (request) => reading(request).then(outcome.open, outcome.open)
  const request = upload()
  request.write('{"id":1}\n')
  await first
  request.destroy()
  t.match(await outcome, { code: 'CLIENT_LEFT' })
})
