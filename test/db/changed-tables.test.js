import { isDeepStrictEqual } from 'node:util'
import { sql } from 'kysely'
import t from 'tap'
import { asRole, keyset } from '../../dist/src/index.js'
import { createDatabase, roleName } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { drain } from '../support/http.js'
import { startServer } from '../support/server.js'
import { collect } from '../support/wait.js'

const role = roleName()
const database = await createDatabase(
  `create role ${role}; create table wide as select repeat('x', 20000) as padding`,
)
const server = await startServer(database)
const dialects = onEachDialect(database)
const CHANGED = { code: 'SCHEMA_CHANGED' }

// In the SQL below, @ stands for a name that each run has to itself. The rows are so wide that a
// read is never 200 of them ahead of its reader.
const COLUMNS = '(id int primary key, label text, other int, padding text)'
const fill = (table, from = 1, to = 600) =>
  `insert into ${table} select n, '${table}', -n, padding from wide, generate_series(${from}, ${to}) n; analyze ${table}`
const plain = (table, ...range) => `create table ${table} ${COLUMNS}; ${fill(table, ...range)}`
const partitioned = (table, rows = 600) => `
  create table ${table} ${COLUMNS} partition by range (id);
  create table ${table}_low partition of ${table} for values from (0) to (550);
  create table ${table}_high partition of ${table} for values from (550) to (1000) partition by range (id);
  create table ${table}_leaf partition of ${table}_high for values from (550) to (700);
  ${fill(table, 1, rows)}`
const swap = (kind, one, other) => `alter ${kind} ${one} rename to @_aside;
  alter ${kind} ${other} rename to ${one}; alter ${kind} @_aside rename to ${other}`

const PLAIN = plain('@')
const PARTITIONED = partitioned('@')
/** Without the view it would be read by a cursor, whose locks keep changes waiting. */
const INHERITED = `${plain('@_base', 1, 550)}; create view @ as table @_base;
  create table @_heir (primary key (id)) inherits (@_base); ${fill('@_heir', 551)}`
const VIEWED = `${plain('@_base')}; create view @_inner as select * from @_base;
  create view @ as select * from @_inner`
const IN_SCHEMAS = `create schema @; create schema @_next; ${plain('@.t')}; ${plain('@_next.t', 1, 590)}`
const SWAP_TABLES = swap('table', '@', '@_next')
const SWAP_SCHEMAS = swap('schema', '@', '@_next')
const viewOf = (rows) => `create or replace view @_inner as select * from @_base where ${rows}`

const all = (db, name) => db.selectFrom(name).selectAll()
const inSchema = (db, name) => all(db, `${name}.t`)
const below700 = (db, name) => all(db, name).where('id', '<', 700)
const narrow = (db, name) => db.selectFrom(name).select(['id', 'padding'])
const labelled = (expression) => (db, name) =>
  narrow(db, name).select(sql.raw(expression.replaceAll('@', name)).as('label'))

let runs = 0
async function create(setup) {
  const name = `t${runs++}`
  const run = (text) =>
    database.rows(`set local lock_timeout = '20s'; ${text.replaceAll('@', name)}`)
  await run(setup)
  return { name, run }
}

/** Whether a read gives the rows of `execute()`, if a change comes at its first row and its 251st. */
async function isRightDuring(db, [setup, changes, queryOf = all]) {
  const { name, run } = await create(setup)
  const query = queryOf(db, name)
  const expected = await query.orderBy('id').execute()
  const left = [changes].flat()
  const reading = keyset(query, { orderBy: ['id'], pageSize: 20 })
  const first = await reading.next().catch((cause) => {
    throw new Error('The read failed before any change.', { cause })
  })
  const rows = [first.value]
  await run(left.shift())
  for await (const row of reading) {
    if (rows.push(row) === 251 && left.length > 0) await run(left.shift())
  }
  return isDeepStrictEqual(rows, expected)
}

const BREAKING = {
  'a partition that has partitions is detached': [
    PARTITIONED,
    'alter table @ detach partition @_high',
  ],
  'a partition of a partition is dropped': [PARTITIONED, 'drop table @_leaf'],
  'a table with rows is attached to a partition': [
    `${PARTITIONED}; ${plain('@_more', 700, 710)}`,
    'alter table @_high attach partition @_more for values from (700) to (800)',
  ],
  'a partitioned table is swapped': [`${PARTITIONED}; ${partitioned('@_next', 590)}`, SWAP_TABLES],
  'a table is swapped, and swapped back': [
    `${PLAIN}; ${plain('@_next')}`,
    [SWAP_TABLES, SWAP_TABLES],
  ],
  'schemas are swapped': [IN_SCHEMAS, SWAP_SCHEMAS, inSchema],
  'schemas are swapped, and swapped back': [IN_SCHEMAS, [SWAP_SCHEMAS, SWAP_SCHEMAS], inSchema],
  'an heir leaves': [INHERITED, 'alter table @_heir no inherit @_base'],
  'a table with rows becomes an heir': [
    `${INHERITED}; ${plain('@_more', 700, 710)}`,
    'alter table @_more inherit @_base',
  ],
  'a view behind a view is replaced': [VIEWED, viewOf('id < 500')],
  'a view is replaced, and put back': [
    `${VIEWED}; ${viewOf('true')}`,
    [viewOf('id % 2 = 0'), viewOf('true')],
  ],
  'a view is swapped': [
    `${VIEWED}; create view @_next as select * from @_base where id < 500`,
    SWAP_TABLES,
  ],
  'two columns swap their names': [
    PLAIN,
    'alter table @ rename id to aside; alter table @ rename other to id; alter table @ rename aside to other',
  ],
  'a partition that a subquery reads is truncated': [
    `${PLAIN}; ${partitioned('@_labels')}`,
    'truncate @_labels_leaf',
    labelled('(select label from @_labels where id = @.id)'),
  ],
  'a table that a function reads is truncated after the second page': [
    `${PLAIN}; ${plain('@_labels')}; create function @_label(int) returns text stable language plpgsql
      as 'begin return (select label from @_labels where id = $1); end'`,
    ['analyze @_labels', 'truncate @_labels'],
    labelled('@_label(id)'),
  ],
}

const HARMLESS = {
  'indexes, grants, comments, the owner and other columns change': [
    PLAIN,
    [
      `create unique index on @ (other); alter table @ add more int, drop label, set (fillfactor = 70);
        grant select on @ to ${role}; grant usage on schema public to ${role}; comment on table @ is 'x'`,
      `alter table @ add label int, drop other, owner to ${role}; reindex table @; analyze @`,
    ],
    narrow,
  ],
  'partitions are created and attached empty': [
    `${PARTITIONED}; create table @_empty ${COLUMNS}`,
    [
      'create table @_new partition of @_high for values from (700) to (800)',
      'alter table @ attach partition @_empty for values from (1000) to (2000)',
    ],
  ],
  'partitions come and go that the filter leaves out': [
    `${PARTITIONED}; ${plain('@_more', 1000, 1010)};
      create table @_old partition of @_high for values from (700) to (800)`,
    ['drop table @_old', 'alter table @ attach partition @_more for values from (1000) to (2000)'],
    below700,
  ],
  'an empty heir is created': [PLAIN, 'create table @_heir () inherits (@)'],
  'a table of that name is created in another schema': [
    `create schema @; ${plain('@.t')}`,
    'create schema @_next; create table @_next.t ()',
    inSchema,
  ],
}

for (const [what, scenario] of Object.entries(BREAKING)) {
  t.test(`keyset() throws if ${what}`, async (t) => {
    for (const [dialect, db] of Object.entries(dialects)) {
      await t.rejects(isRightDuring(db, scenario), CHANGED, dialect)
    }
  })
}

for (const [what, scenario] of Object.entries(HARMLESS)) {
  t.test(`keyset() goes on if ${what}`, async (t) => {
    for (const [dialect, db] of Object.entries(dialects)) {
      t.ok(await isRightDuring(db, scenario), dialect)
    }
  })
}

t.test('keyset() throws if a key that the catalog proved comes to be repeated', async (t) => {
  for (const change of [
    `alter table @ drop constraint @_pkey; ${fill('@')}`,
    `create table @_heir () inherits (@); ${fill('@_heir')}`,
  ]) {
    await t.rejects(isRightDuring(dialects.createDb, [PLAIN, change]), CHANGED, change)
  }
})

t.test('keyset() throws if a table of that name comes first in the search path', async (t) => {
  const shadow = 'create schema postgres; create table postgres.@ (like public.@ including all)'
  for (const [dialect, db] of Object.entries(dialects)) {
    await t.rejects(isRightDuring(db, [PLAIN, shadow]), CHANGED, dialect)
    await database.rows('drop schema postgres cascade')
  }
})

t.test("keyset() throws if the role's policy changes, and not if another's does", async (t) => {
  const db = asRole(dialects.createDb, { role })
  const setup = `${PLAIN}; grant select on @ to ${role}; alter table @ enable row level security;
    create policy own on @ to ${role} using (id > 0)`
  await t.rejects(isRightDuring(db, [setup, 'alter policy own on @ using (id < 500)']), CHANGED)
  t.ok(await isRightDuring(db, [setup, 'create policy others on @ to postgres using (false)']))
})

t.test('a transaction may truncate another table while it reads, but not its own', async (t) => {
  async function readTruncating(suffix) {
    const { name } = await create(`${VIEWED}; ${plain('@_staging', 1, 1)}`)
    return dialects.createDb.transaction().execute(async (trx) => {
      await all(trx, `${name}_staging`).execute()
      let rows = 0
      for await (const { id } of keyset(all(trx, name), { orderBy: ['id'], pageSize: 20 })) {
        if (id === 1) await sql.raw(`truncate ${name}_${suffix}`).execute(trx)
        rows++
      }
      return rows
    })
  }
  t.equal(await readTruncating('staging'), 600)
  await t.rejects(readTruncating('base'), CHANGED)
})

t.test('a read that starts just after a partition is attached is whole', async (t) => {
  const { name, run } = await create(`${PARTITIONED}; ${plain('@_more', 700, 709)}`)
  for (let read = 0; read < 2; read++) await server.lines(`/tables/${name}?select=id`)
  await run('alter table @_high attach partition @_more for values from (700) to (800)')
  t.equal((await server.lines(`/tables/${name}?select=id`)).length, 610)
})

t.test('a read that starts just after a swap is whole', async (t) => {
  const { name, run } = await create(`${PLAIN}; ${plain('@_next', 1, 590)}`)
  const read = () =>
    collect(keyset(labelled('label')(dialects.createDb, name), { orderBy: ['id'] }))
  await read()
  await run(SWAP_TABLES)
  t.equal((await read()).length, 590)
})

const EMBEDDING = `${partitioned('@_kinds')}; ${partitioned('@_next', 1)}; ${plain('@', 1, 3000)};
  alter table @ add kind int default 1 references @_kinds`
const EXPORTS = {
  'an embedded partitioned table is swapped': [
    EMBEDDING,
    swap('table', '@_kinds', '@_next'),
    '?select=*,@_kinds(label)',
  ],
  'an embedded table loses its key': [
    EMBEDDING,
    `alter table @_kinds drop constraint @_kinds_pkey cascade; ${fill('@_kinds', 1, 1)}`,
    '?select=*,@_kinds(label)',
  ],
  'the table of a short read of wide rows is swapped': [
    `${PLAIN}; update @ set padding = repeat('x', 100000); ${plain('@_next')}`,
    SWAP_TABLES,
    '?limit=600',
  ],
}
for (const [what, [setup, change, search]] of Object.entries(EXPORTS)) {
  t.test(`an export breaks if ${what}`, async (t) => {
    const { name, run } = await create(setup)
    const response = await server.open(`/tables/${name}${search.replaceAll('@', name)}`)
    t.match(response, { statusCode: 200, headers: { 'rowstream-paging': 'keyset' } })
    await run(change)
    const { complete, text } = await drain(response)
    t.notOk(complete)
    t.match(text.slice(-100), /!rowstream-error code=SCHEMA_CHANGED/)
  })
}
