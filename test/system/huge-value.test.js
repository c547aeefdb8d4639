import t from 'tap'
import { createDatabase } from '../support/database.js'
import { SSE } from '../support/events.js'
import { startServer } from '../support/server.js'

const BYTES = 185_000_000
const database = await createDatabase(`create table files (id int primary key, body bytea);
  insert into files values (1, convert_to(repeat('x', ${BYTES}), 'utf8'))`)

t.test('a value of 185 MB arrives as one event', async (t) => {
  const { bytes: all, complete } = await (await startServer(database)).get('/tables/files', SSE)
  const bytes = all.subarray(all.indexOf('data:'))
  const start = 'data: {"id":1,"body":"\\\\x'
  t.ok(complete)
  t.equal(bytes.toString('latin1', 0, start.length), start)
  t.ok(bytes.subarray(start.length, start.length + 2 * BYTES).equals(Buffer.alloc(2 * BYTES, '78')))
  t.match(bytes.toString('latin1', start.length + 2 * BYTES), /^"}\nid: \[1]\n\nevent: end/)
})
