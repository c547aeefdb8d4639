import { text } from 'node:stream/consumers'
import copyStreams from 'pg-copy-streams'
import t from 'tap'
import { createDatabase } from '../support/database.js'
import { rowEvents, SSE } from '../support/events.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table files (id int primary key, body text, bin bytea, doc json, tags text[], n numeric);
  insert into files values
    (1, repeat(E'é😀"\\\\,\\n\\x01abcd', 300001), null, null, null, 1),
    (2, 'short', '\\x00', '{}', '{a}', 2),
    (3, '=' || repeat('x', 1048576), convert_to(repeat('é', 700000), 'utf8'), ('[' || repeat(E'1,\\n', 200000) || '2]')::json, array[repeat('"', 200000)], 3),
    (4, repeat('y', 5000000), null, null, null, null)`)
const server = await startServer(database)
const expected = await database.oracle('select * from files order by id')

t.test('rows of several megabytes come whole in each JSON format', async (t) => {
  t.ok((await server.lines('/tables/files')).join('\n') === expected.join('\n'))
  t.ok((await server.get('/tables/files')).text === `[${expected}]`)
  t.ok(
    (await server.get('/tables/files?id=eq.4', { prefer: 'snapshot' })).text === `[${expected[3]}]`,
  )
  const events = rowEvents((await server.get('/tables/files?limit=4', SSE)).text)
  t.ok(events.map(({ data }) => data).join() === expected.join())
  t.strictSame(
    events.map(({ id }) => id),
    ['[1]@1', '[2]@2', '[3]@3', '[4]@4'],
  )
})

t.test('as CSV they equal COPY, and are guarded', async (t) => {
  const client = await database.pool.connect()
  const copied = await text(
    client.query(
      copyStreams.to('copy (select * from files order by id) to stdout (format csv, header)'),
    ),
  ).finally(() => client.release())
  const csv = async (search) =>
    (await server.get(`/tables/files?_format=csv${search}`)).text.replaceAll('\r\n', '\n')
  t.ok((await csv('&_csv=raw')) === copied)
  t.ok((await csv('')) === copied.replace('3,=x', "3,'=x"))
})
