import t from 'tap'
import { trackingSql } from '../../dist/db/live/tracking-sql.js'
import { createDatabase } from '../support/database.js'
import { poll, subscribe } from '../support/live.js'
import { cli } from '../support/process.js'
import { startServer } from '../support/server.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create function count_in_old() returns trigger language plpgsql as $$ begin old.n := old.n + 1; return old; end $$`)
const server = await startServer(database, { 'live-poll-ms': 50 })
const track = (table) => cli(['track', table, '--apply', '--db', database.url])
const create = (table) =>
  database.rows(
    `create table ${table} (id int primary key, n int default 0); insert into ${table} values (1)`,
  )
const undoStamps = (table, name) =>
  database.rows(
    `create trigger ${name} before update on ${table} for each row execute function count_in_old()`,
  )

/** With one trigger, as version 0.1.0 did. */
async function createWithOneTrigger(name) {
  await create(name)
  const statements = trackingSql(
    { schema: 'public', name, sql: name, kind: 'table', keys: [['id']] },
    'postgres',
  )
  // PostgreSQL 13 cannot replace a trigger.
  await database.rows(statements.join(';').replace('or replace trigger', 'trigger'))
}

t.test('a later trigger that returns the old row hides no update', async (t) => {
  await create('counted')
  await track('counted')
  const seen = await subscribe(t, server, 'counted?_from=now')
  await undoStamps('counted', 'zz')
  await database.rows('update counted set n = 50')
  t.strictSame(await seen.rows(1, 5000), [{ id: 1, n: 1 }])
  t.ok(
    await database.value(
      "select count(*) > 0 from pg_stats where tablename = 'counted' and attname = '_rowstream_xid'",
    ),
    'track analyzed the table',
  )

  await undoStamps('counted', 'übrig')
  await waitFor(() => seen.closed)
  t.match(seen.text, /NOT_TRACKED.*übrig.*RENAME/)
  t.match(await track('counted'), { code: 1, stderr: /übrig.*RENAME/ })
})

t.test(
  'a table with one stamping trigger is refused once another follows it, and its positions outlive the mending',
  async (t) => {
    await createWithOneTrigger('older')
    const { position } = await poll(server, 'older')
    const seen = await subscribe(t, server, 'older')
    await undoStamps('older', 'zz')
    await waitFor(() => seen.closed, 5000)
    t.match(seen.text, /NOT_TRACKED.*zz.*rowstream track older --apply/)
    t.match(await poll(server, 'older'), { code: 'NOT_TRACKED' })
    await track('older')
    await database.rows('update older set n = 50')
    t.strictSame((await poll(server, 'older', position)).rows, [{ id: 1, n: 1 }])
  },
)

t.test(
  'a table with one stamping trigger still works beside a later one that plainly keeps the stamp',
  async (t) => {
    await createWithOneTrigger('touched')
    const { position } = await poll(server, 'touched')
    const define = (body) =>
      database.rows(
        `create or replace function touch() returns trigger language plpgsql as $$\nbegin\n${body}\nend $$`,
      )
    await define(
      '-- A new count.\nif NEW is distinct from OLD then NEW.n := 7; end if; RETURN NEW;',
    )
    await database.rows(
      'create trigger set_updated_at before update on touched for each row execute function touch(); update touched set n = 1',
    )
    t.strictSame((await poll(server, 'touched', position)).rows, [{ id: 1, n: 7 }])
    for (const body of [
      'new := old; return new;',
      'select old.* into new; return new;',
      'new._rowstream_xid := null; return new;',
      'return coalesce(old, new);',
    ]) {
      await define(body)
      t.match(await poll(server, 'touched'), { code: 'NOT_TRACKED' }, body)
    }
  },
)

t.test(
  'a trigger that is no longer ALWAYS is refused until track mends it, and so are positions from before',
  async (t) => {
    await createWithOneTrigger('loaded')
    for (const enable of ['enable trigger all', 'enable replica trigger rowstream_stamp']) {
      const { position } = await poll(server, 'loaded')
      await database.rows(
        `alter table loaded disable trigger all; update loaded set n = n + 1; alter table loaded ${enable}`,
      )
      t.match(await poll(server, 'loaded'), {
        code: 'NOT_TRACKED',
        message: /ALWAYS.*rowstream track loaded --apply$/,
      })
      await track('loaded')
      t.match(await poll(server, 'loaded', position), { code: 'NOT_RESUMABLE' })
      t.strictSame(
        (await poll(server, 'loaded')).rows,
        await database.rows('select id, n from loaded'),
      )
    }
  },
)

t.test('a stream ends when a trigger was off for the length of one transaction', async (t) => {
  await createWithOneTrigger('blinked')
  const seen = await subscribe(t, server, 'blinked')
  await database.rows(
    'alter table blinked disable trigger all; insert into blinked values (2); alter table blinked enable always trigger rowstream_stamp',
  )
  t.equal(await database.value('select _rowstream_xid from blinked where id = 2'), null)
  await waitFor(() => seen.closed, 5000)
  t.match(seen.text, /NOT_RESUMABLE/)
})

t.test('a position from before tracking was undone is refused', async (t) => {
  await createWithOneTrigger('paused')
  const { position } = await poll(server, 'paused')
  await cli(['track', 'paused', '--undo', '--apply', '--db', database.url])
  await database.rows('insert into paused values (2)')
  await track('paused')
  t.match(await poll(server, 'paused', position), { code: 'NOT_RESUMABLE' })
})

t.test('a new partition is followed, and one whose triggers are off is refused', async (t) => {
  await database.rows(
    'create table parted (id int primary key) partition by list (id); create table part_1 partition of parted for values in (1)',
  )
  await track('parted')
  const seen = await subscribe(t, server, 'parted')
  await database.rows(
    'create table part_2 partition of parted for values in (2); insert into parted values (2)',
  )
  t.strictSame(await seen.rows(1), [{ id: 2 }])
  await database.rows('alter table part_1 disable trigger all')
  await waitFor(() => seen.closed, 5000)
  t.match(seen.text, /NOT_TRACKED.*a partition is not enabled ALWAYS/)
  t.notMatch(seen.text, /part_1/, 'the partition may not be served')
  await track('parted')
  const again = await subscribe(t, server, 'parted?_from=now')
  await database.rows('insert into part_1 values (1)')
  t.strictSame(await again.rows(1), [{ id: 1 }])
})
