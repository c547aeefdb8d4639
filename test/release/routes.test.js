import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { fixture, scratchFolder } from '../support/files.js'
import { request } from '../support/http.js'
import { cli, serve } from '../support/process.js'

const database = await createDatabase(
  "create table notes (id int primary key, body text); insert into notes values (1, 'a'), (2, 'b')",
)
await cli(['track', 'notes', '--apply', '--db', database.url])
const reports = scratchFolder({
  'notes-since.sql': fixture('release-0.1.0/reports/notes-since.sql'),
})
const server = await serve(['--db', database.url, '--reports', reports, '--allow-import'])
atEnd(() => server.stop())

const JSON_TYPE = 'application/json'

t.test('the released routes answer', async (t) => {
  for (const [path, type, body] of [
    ['/', 'text/html', /<title>/],
    ['/docs', 'text/html', /<title>/],
    ['/openapi.json', JSON_TYPE, '"openapi":"3.'],
    ['/healthz', JSON_TYPE, '"status":"ok"'],
    ['/readyz', JSON_TYPE, '"status":"ready"'],
    ['/metrics', 'text/plain', 'rowstream_streams_open'],
    ['/tables', JSON_TYPE, '"name":"notes"'],
    ['/tables/notes', JSON_TYPE, '[{"id":1,"body":"a"},{"id":2,"body":"b"}]'],
    ['/tables/notes/', JSON_TYPE, '[{"id":1,"body":"a"},{"id":2,"body":"b"}]'],
    ['/tables/notes/parts?n=1', JSON_TYPE, '["/tables/notes'],
    ['/reports', JSON_TYPE, '"name":"notes-since"'],
    ['/reports/notes-since?first=2', JSON_TYPE, '[{"id":2,"label":"note b"}]'],
    ['/live/notes?_poll=true', 'application/x-ndjson', '{"row":{"id":1,"body":"a"},"position":'],
  ]) {
    t.match(
      await server.get(path),
      { status: 200, complete: true, headers: { 'content-type': type }, text: body },
      path,
    )
  }
  t.equal((await request(`${server.origin}/tables/notes`, { method: 'HEAD' })).status, 200)
})

t.test('the released formats are picked by name and by media type', async (t) => {
  for (const [name, type, body] of [
    ['json', JSON_TYPE, '[{"id":1}]'],
    ['ndjson', 'application/x-ndjson', '{"id":1}\n'],
    ['jsonl', 'application/jsonl', '{"id":1}\n'],
    ['json-seq', 'application/json-seq', '\x1e{"id":1}\n'],
    ['csv', 'text/csv', 'id\r\n1\r\n'],
    ['sse', 'text/event-stream', 'data: {"id":1}\n'],
  ]) {
    const expected = { status: 200, headers: { 'content-type': type }, text: body }
    t.match(await server.get(`/tables/notes?select=id&limit=1&_format=${name}`), expected, name)
    t.match(await server.get('/tables/notes?select=id&limit=1', { accept: type }), expected, type)
  }
})

t.test('a read has the released headers', async (t) => {
  const { headers } = await server.get('/tables/notes?_download=notes', {
    prefer: 'snapshot, count=exact',
  })
  t.match(headers, {
    'rowstream-key': /id/,
    'rowstream-paging': 'cursor',
    'content-range': '0-1/2',
    'preference-applied': 'snapshot, count=exact',
    'content-disposition': /^attachment/,
    'x-request-id': /./,
  })
})

t.test('a POST to a table imports', async (t) => {
  t.match(await server.post('/tables/notes', 'text/csv', 'id,body\n3,c\n'), {
    status: 201,
    json: { inserted: 1 },
  })
})
