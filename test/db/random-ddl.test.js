// Whatever DDL comes during a read, the read gives the rows that its query had at one moment, or it
// fails. No row is written meanwhile, so any other result is a mixture.
import t from 'tap'
import { createClient } from '../../dist/src/client/index.js'
import { keyset } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { seeded } from '../support/seeded.js'
import { startServer } from '../support/server.js'

const RUNS_OF_EACH_KIND = 16
const ROWS = 300
const database = await createDatabase(`create table wide as select repeat('x', 30000) as padding`)
const server = await startServer(database)

// In the SQL below, @ stands for a name that each run has to itself. The rows are so wide that a
// read cannot be far ahead of its reader.
const COLUMNS = '(id int primary key, label text, padding text)'
const fill = (table, rows) => `insert into ${table} select n, '${table}', padding
  from wide, generate_series(1, ${ROWS}) n where ${rows}; analyze ${table}`
const table = (name, rows, kind = '') =>
  `create ${kind} table ${name} ${COLUMNS}; ${fill(name, rows)}`
const hash = (modulus, remainder) => `for values with (modulus ${modulus}, remainder ${remainder})`
const partitioned = (name) => `
  create table ${name} ${COLUMNS} partition by hash (id);
  create table ${name}_a partition of ${name} ${hash(2, 0)};
  create table ${name}_b partition of ${name} ${hash(2, 1)} partition by hash (id);
  create table ${name}_b0 partition of ${name}_b ${hash(3, 0)};
  create unlogged table ${name}_b1 partition of ${name}_b ${hash(3, 1)};
  create table ${name}_b2 partition of ${name}_b ${hash(3, 2)};
  ${fill(name, 'true')}`
const SWAP = `alter table @ rename to @_aside; alter table @_next rename to @;
  alter table @_aside rename to @_next`
const NEXT = table('@_next', 'n % 7 > 0')

const harmlessTo = (name) => [
  `create index on ${name} (label)`,
  `alter table ${name} add if not exists more int`,
  `alter table ${name} alter label set default 'none'`,
  `grant select on ${name} to public`,
  `comment on table ${name} is 'A table.'`,
  `analyze ${name}`,
]
const rewritesOf = (name) => [
  `truncate ${name}`,
  `vacuum full ${name}`,
  `alter table ${name} alter label type text using label || '!'`,
]

/** Each list in `risky` is changes that may follow one another. */
const KINDS = {
  plain: {
    setup: `${table('@', 'true')}; ${NEXT}`,
    harmless: harmlessTo('@'),
    risky: [...rewritesOf('@'), [SWAP, SWAP], 'drop table @; alter table @_next rename to @'],
  },
  unlogged: {
    setup: `${table('@', 'true', 'unlogged')}; ${NEXT}`,
    harmless: harmlessTo('@'),
    risky: [...rewritesOf('@'), [SWAP, SWAP], 'alter table @ set logged'],
  },
  partitioned: {
    setup: `${partitioned('@')}; ${partitioned('@_next')}`,
    harmless: harmlessTo('@'),
    risky: [
      'truncate @_b1',
      'drop table @_b0',
      [SWAP, SWAP],
      ['alter table @ detach partition @_b', `alter table @ attach partition @_b ${hash(2, 1)}`],
      [
        'alter table @_b detach partition @_b2',
        `alter table @_b attach partition @_b2 ${hash(3, 2)}`,
      ],
    ],
  },
  inherited: {
    setup: `${table('@', 'n % 4 = 0')}; ${table('@_heir', 'n % 4 = 1')}; ${table('@_last', 'n % 4 = 2')};
      ${table('@_more', 'n % 4 = 3')}; ${NEXT};
      alter table @_heir inherit @; alter table @_last inherit @_heir`,
    harmless: harmlessTo('@').filter((change) => !change.includes(' more ')),
    risky: [
      'truncate @_last',
      'alter table @_more inherit @_heir',
      [SWAP, SWAP],
      ['alter table @_heir no inherit @', 'alter table @_heir inherit @'],
      ['alter table @_last no inherit @_heir', 'alter table @_last inherit @'],
    ],
  },
  viewed: {
    setup: `${partitioned('@_base')}; ${NEXT};
      create view @_inner as select id, label, padding from @_base; create view @ as table @_inner`,
    harmless: [...harmlessTo('@_base'), 'grant select on @ to public'],
    risky: [
      'truncate @_base_b2',
      'alter table @_base detach partition @_base_b',
      [SWAP, SWAP],
      ['@_next', '@_base'].map(
        (name) => `create or replace view @_inner as select id, label, padding from ${name}`,
      ),
    ],
  },
}

/** Gives false if the change would have to wait for a cursor read, which holds its locks. */
async function tryChange(sql) {
  const client = await database.pool.connect()
  try {
    await client.query("set lock_timeout = '500ms'")
    await client.query(sql)
    return true
  } catch (error) {
    if (error.code !== '55P03') throw error
    return false
  } finally {
    await client.query('reset lock_timeout').finally(() => client.release())
  }
}

const READERS = Object.entries(onEachDialect(database)).map(([dialect, db]) => [
  dialect,
  (name) =>
    keyset(db.selectFrom(name).select(['id', 'label', 'padding']), {
      orderBy: ['id'],
      pageSize: 15,
    }),
])
const client = createClient({ baseUrl: server.origin })
READERS.push([
  'the server',
  (name) => client.rows(`/tables/${name}?select=id,label,padding&order=id`),
])

let runs = 0
async function readDuring(setup, read, changes, gaps) {
  const name = `t${runs++}`
  const rowsNow = async () =>
    (await database.column(`select id || label from ${name} order by id`)).join()
  await database.rows(setup.replaceAll('@', name))
  const moments = [await rowsNow()]
  let left = changes.map((sql) => sql.replaceAll('@', name))
  const rows = []
  let nextChange = gaps.shift()
  try {
    for await (const { id, label } of read(name)) {
      if (rows.push(id + label) < nextChange || left.length === 0) continue
      if (!(await tryChange(left.shift()))) left = []
      moments.push(await rowsNow())
      nextChange += gaps.shift()
    }
  } catch (error) {
    if (error.code !== 'SCHEMA_CHANGED') throw error
    return 'failed'
  }
  return moments.includes(rows.join()) ? 'right' : 'wrong'
}

for (const [seed, [kind, { setup, harmless, risky }]] of Object.entries(KINDS).entries()) {
  t.test(`${kind} tables: a read is right or fails, under random DDL`, async (t) => {
    const random = seeded(seed + 21)
    const outcomes = new Set()
    for (let run = 0; run < RUNS_OF_EACH_KIND; run++) {
      const [reader, read] = random.pick(READERS)
      const isRisky = random.below(4) > 0
      const sequence = isRisky ? [random.pick(risky)].flat().slice(0, 1 + random.below(2)) : []
      const changes = [random.pick(harmless), ...sequence]
      if (!isRisky) changes.push(random.pick(harmless))
      const gaps = changes.map(() => 1 + random.below(40))
      const outcome = await readDuring(setup, read, changes, gaps)
      outcomes.add(outcome)
      const allowed = isRisky ? ['right', 'failed'] : ['right']
      t.ok(allowed.includes(outcome), `${outcome} on ${reader}: ${changes.join('; ')}`)
    }
    t.strictSame([...outcomes].sort(), ['failed', 'right'])
  })
}
