// The partial export that the release stored is opened in test/cli/transfer.test.js.
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { rowEvents, SSE } from '../support/events.js'
import { follow } from '../support/http.js'
import { cli, listening, startCli } from '../support/process.js'
import { bearerOf } from '../support/server.js'
import { waitFor } from '../support/wait.js'
import { passTransaction, stored } from './stored.js'

const positions = JSON.parse(stored('positions.json'))
const database = await createDatabase(`${stored('tracked.sql')}
  create table unlisted (id int); create schema archive; create table archive.old_notes as select 0 as id`)
await passTransaction(database.pool, positions.lastTransaction)
const server = await listening(
  startCli(['serve', '--config', 'test/fixtures/release-0.1.0/rowstream.json'], {
    env: { DATABASE_URL: database.url },
  }),
)
atEnd(() => server.stop())
const KEY = { 'x-api-key': 'second-key' }

async function subscribe(t, position) {
  const seen = follow(
    await server.open('/live/notes', { ...KEY, ...SSE, 'last-event-id': position }),
  )
  t.teardown(seen.leave)
  await waitFor(() => seen.closed || seen.text.includes('event: ready'))
  return () =>
    rowEvents(seen.text)
      .map(({ data }) => JSON.parse(data).id)
      .sort()
}

t.test('a configuration file means what it meant', async (t) => {
  t.equal((await server.get('/tables')).status, 401)
  t.strictSame(
    (await server.get('/tables', KEY)).json.map(({ name }) => name),
    ['notes'],
  )
  const token = await bearerOf({ iss: 'https://issuer.example', aud: 'rowstream' })
  t.strictSame(await server.lines('/tables/old_notes', { ...token, 'accept-profile': 'archive' }), [
    '{"id":0}',
  ])
})

t.test('a report keeps its description, parameters, defaults and key', async (t) => {
  t.match((await server.get('/reports', KEY)).json, [
    { name: 'notes-since', description: /^Notes from an id on\.\sThey come/ },
  ])
  t.strictSame(
    await server.lines('/reports/notes-since?first=3', KEY),
    await database.oracle(
      "select id, 'note ' || body as label from notes where id >= 3 order by id",
    ),
  )
  t.strictSame(await server.lines('/reports/notes-since?first=1&last=3&prefix=-&_after=[2]', KEY), [
    '{"id":3,"label":"-seen"}',
  ])
})

t.test("a tracked table is read without its stamps, and from an event's id", async (t) => {
  const { text } = await server.get('/tables/notes', {
    ...KEY,
    ...SSE,
    'last-event-id': positions.tableAfterRow2,
  })
  t.strictSame(
    rowEvents(text).map(({ data }) => data),
    await database.oracle('select id, body from notes where id > 2 order by id'),
  )
})

t.test(
  'a live position gives the rows that its subscriber had not seen, also one that committed late',
  async (t) => {
    t.strictSame((await subscribe(t, positions.liveAfterRow2))(), [3, 4, 5, 6])
    t.strictSame((await subscribe(t, positions.liveAtReady))(), [4, 6])
    const polled = await server.lines('/live/notes?_poll=true', {
      ...KEY,
      'last-event-id': JSON.stringify(positions.polled),
    })
    t.strictSame(
      polled.slice(0, -1).map((line) => JSON.parse(line).row.id),
      [4, 6],
    )
  },
)

t.test(
  "the release's trigger goes on stamping, and tracking again keeps the position",
  async (t) => {
    const ids = await subscribe(t, positions.liveAtReady)
    await database.rows("insert into notes values (7, 'new')")
    await waitFor(() => ids().length > 2)
    t.strictSame(ids(), [4, 6, 7])
    t.equal((await cli(['track', 'notes', '--apply', '--db', database.url])).code, 0)
    await database.rows("insert into notes values (8, 'newer')")
    t.strictSame((await subscribe(t, positions.liveAtReady))(), [4, 6, 7, 8])
  },
)

t.test("the release's tracking can be undone", async (t) => {
  const other = await createDatabase(stored('tracked.sql'))
  t.equal((await cli(['track', 'notes', '--undo', '--apply', '--db', other.url])).code, 0)
  t.strictSame(await other.rows("insert into notes values (9, 'plain') returning *"), [
    { id: 9, body: 'plain' },
  ])
})
