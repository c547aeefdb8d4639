import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const role = roleName()
const OWN = "using (tenant = current_setting('request.jwt.claims')::json ->> 'sub')"
const database = await createDatabase(`
  create table events (id int primary key, tenant text) partition by range (id);
  create table events_low partition of events for values from (0) to (10) partition by range (id);
  create table events_lowest partition of events_low for values from (0) to (10);
  create table events_guarded partition of events for values from (10) to (20);
  insert into events values (1, 'ann'), (2, 'bob'), (11, 'ann'), (12, 'bob');
  create table notes (id int, tenant text);
  create table old_notes () inherits (notes);
  insert into old_notes values (1, 'ann'), (2, 'bob');
  create table marks (id int primary key, event int references events_lowest);
  insert into marks values (1, 2);
  create table open (id int) partition by list (id);
  create table open_one partition of open for values in (1);
  ${['events', 'events_guarded', 'notes']
    .map(
      (name) =>
        `alter table ${name} enable row level security; create policy own on ${name} ${OWN};`,
    )
    .join('')}
  create role ${role}; grant select, insert on all tables in schema public to ${role}`)
const FLAGS = { 'jwt-secret': SECRET, 'api-key': 'key', 'allow-import': true }
const server = await startServer(database, FLAGS)
const ann = await bearerOf({ role, sub: 'ann' })

t.test("what would escape its parent's policy does not exist, on any route", async (t) => {
  for (const name of ['events_low', 'events_lowest', 'old_notes']) {
    for (const path of [
      `/tables/${name}`,
      `/tables/${name}.csv`,
      `/tables/${name}/parts`,
      `/live/${name}`,
    ])
      t.equal((await server.get(path, ann)).json.code, 'UNKNOWN_TABLE', path)
    const imported = await server.post(`/tables/${name}`, 'text/csv', 'id,tenant\n3,bob\n', ann)
    t.equal(imported.json.code, 'UNKNOWN_TABLE')
  }
  const embedded = await server.get('/tables/marks?select=events_lowest(*)', ann)
  t.equal(embedded.json.code, 'UNKNOWN_RELATIONSHIP')
  for (const path of ['/tables', '/openapi.json'])
    t.notMatch((await server.get(path, ann)).text, /events_low|old_notes/, path)
})

t.test('other partitions are served as before', async (t) => {
  const ids = async (name, headers, from = server) =>
    (await from.get(`/tables/${name}`, headers)).json.map(({ id }) => id)
  t.strictSame(await ids('events', ann), [1, 11])
  t.strictSame(await ids('events_guarded', ann), [11])
  t.strictSame(await ids('open_one', ann), [])
  t.strictSame(await ids('events_lowest', { 'x-api-key': 'key' }), [1, 2])
  const naming = await startServer(database, { ...FLAGS, table: 'events_lowest' })
  t.strictSame(await ids('events_lowest', ann, naming), [1, 2])
})
