import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { collect } from '../support/wait.js'

const END = 'event: end\ndata: {}\n\n'
const answering = (text) =>
  createClient({
    baseUrl: 'http://127.0.0.1',
    retry: { minDelayMs: 1, attempts: 1 },
    fetch: async () => new Response(text, { headers: { 'content-type': 'text/event-stream' } }),
  })

t.test('an event with an empty name is a message', async (t) => {
  const client = answering(
    `\ufeffevent:\ndata: 1\n\nevent\rdata: 2\r\revent: other\r\nevent: \r\ndata: 3\r\n\r\n${END}`,
  )
  const seen = []
  await client.events('/').on('message', (data) => seen.push(data)).done
  t.strictSame(seen, [1, 2, 3])
  t.strictSame(await collect(client.rows('/', { format: 'sse' })), [1, 2, 3])
})

t.test('an empty id is no position to resume from', async (t) => {
  const rows = answering('data: 1\nid:\n\n').rows('/', { format: 'sse' })
  t.equal((await rows.next()).value, 1)
  await t.rejects(rows.next(), { code: 'NOT_RESUMABLE' })
})

t.test('a block without an id does not hide the live rows before it', async (t) => {
  const rows = answering('data: 1\nid: a\n\nretry: 5\n\n').live('/')
  t.equal((await rows.next()).value, 1)
  await rows.return()
})
