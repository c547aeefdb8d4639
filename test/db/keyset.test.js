import assert from 'node:assert/strict'
import fc from 'fast-check'
import { CamelCasePlugin, Kysely, ParseJSONResultsPlugin, PostgresDialect, sql } from 'kysely'
import pg from 'pg'
import t from 'tap'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, checkedOut, createDatabase } from '../support/database.js'
import { withoutIcu } from '../support/icu.js'
import { fixture } from '../support/files.js'
import { query } from '../support/http.js'
import { startApp, startServer } from '../support/server.js'
import { collect, waitFor } from '../support/wait.js'

const COLLATIONS = (await withoutIcu())
  ? 'create collation linguistic from "C"; create collation blind from "POSIX"'
  : `create collation linguistic from "und-x-icu";
    create collation blind (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`
const database = await createDatabase(`${fixture('awkward.sql').replace('23000', '10')};
  ${COLLATIONS};
  create table mixed (id int primary key, a int, b text collate linguistic, c timestamptz, d numeric not null, e text collate blind);
  insert into mixed select n, nullif(n % 4, 0), (array['a', 'B', 'é', 'Z', '', null])[1 + n * 7 % 6], timestamptz '2025-01-01Z' + nullif(n % 5, 2) * interval '1 microsecond',
    (array[1.0, 1.00, 2, 'NaN'])[1 + n * 3 % 4], (array['a', 'A', 'á', 'b'])[1 + n / 3 % 4] from generate_series(1, 120) n;
  create table line_items (item_id int primary key, rank_id int, unit_price numeric, extra_data jsonb);
  insert into line_items select n, n % 50 + 1, n / 7.0, jsonb_build_object('inner_key', 9007199254740993) from generate_series(1, 300) n;
  create table deep as select n as id, n % 3 as a, nullif(n % 1000, 0) as b from generate_series(1, 100000) n;
  alter table deep add primary key (id);
  create index on deep (a, b desc, id)`)
const db = createDb({ connectionString: database.url, max: 4 })
const foreign = new Kysely({
  dialect: new PostgresDialect({
    pool: new pg.Pool({ connectionString: database.url, application_name: 'rowstream foreign' }),
  }),
})
atEnd(() => Promise.all([db.destroy(), foreign.destroy()]))

let handle
const app = await startApp((app) => app.get('/', (request, reply) => handle(request, reply)))
const server = await startServer(database)
/** The lines that a route gives if it returns `keyset()` untouched. */
const served = (select, options, after) => {
  handle = (request, reply) =>
    keyset(select, { ...options, after: request.after, signal: reply.signal })
  return app.lines(after ? `/${query({ _after: after })}` : '/')
}
const ids = (rows) => rows.map((row) => (typeof row === 'string' ? JSON.parse(row) : row).id)

t.test(
  'paging and _after equal one ORDER BY, for random orders, page sizes and cut points',
  async (t) => {
    const direction = fc
      .tuple(
        fc.constantFrom('', ' asc', ' desc'),
        fc.constantFrom('', ' nulls first', ' nulls last'),
      )
      .map((parts) => parts.join(''))
    const orders = fc
      .tuple(
        fc.shuffledSubarray([...'abcde'], { maxLength: 3 }),
        fc.array(direction, { minLength: 4, maxLength: 4 }),
      )
      .map(([names, directions]) => [...names, 'id'].map((name, index) => name + directions[index]))
    let indexes = 0
    await fc.assert(
      fc.asyncProperty(
        orders,
        fc.integer({ min: 1, max: 30 }),
        fc.nat(119),
        async (orderBy, pageSize, cut) => {
          // With an index of its own, the order is read by keyset. Columns without NULLs have an ordinary one. A new query text keeps the cache out of it.
          const indexed = orderBy.map((term) =>
            /^i?d /.test(term) ? term.replace(/ nulls \w+/, '') : term,
          )
          await database.rows(
            `drop index if exists serving; create index serving on mixed (${indexed})`,
          )
          const select = (from) =>
            from
              .selectFrom('mixed')
              .selectAll()
              .where('id', '<', sql.lit(1000 + indexes++))
          const expected = await database.oracle(`select * from mixed order by ${orderBy}`)
          const rest = expected.slice(cut + 1)
          assert.deepEqual(await served(select(db), { orderBy, pageSize }), expected)
          assert.equal((await app.get('/')).headers['rowstream-paging'], 'keyset')
          assert.deepEqual(await served(select(db), { orderBy, pageSize }, expected[cut]), rest)
          assert.deepEqual(
            await served(select(foreign), { orderBy, pageSize: pageSize + 10 }, expected[cut]),
            rest,
          )
          const objects = await collect(keyset(select(db), { orderBy, pageSize }))
          assert.deepEqual(ids(objects), ids(expected))
          assert.deepEqual(
            ids(await collect(keyset(select(db), { orderBy, pageSize, after: objects[cut] }))),
            ids(rest),
          )
          const order = orderBy
            .map((term) => term.replace(' nulls ', ' nulls').replaceAll(' ', '.'))
            .join()
          assert.deepEqual(
            await server.lines(`/tables/mixed${query({ order, _after: expected[cut] })}`),
            rest,
          )
        },
      ),
      { seed: 7, numRuns: 50 },
    )
    t.pass()
  },
)

t.test(
  'a deep page reads no more of the index than the first, with mixed directions and NULLs',
  async (t) => {
    const orderBy = ['a', 'b desc', 'id']
    for (const after of [undefined, [2, 500, 50_000], [2, null, 98_000], [1, 1, 99_999]]) {
      await db.transaction().execute(async (transaction) => {
        const touched = async () =>
          Number(
            (
              await sql`select pg_stat_get_xact_tuples_returned('deep'::regclass) + pg_stat_get_xact_tuples_returned('deep_a_b_id_idx'::regclass) as n`.execute(
                transaction,
              )
            ).rows[0].n,
          )
        const before = await touched()
        t.equal(
          (
            await collect(
              keyset(transaction.selectFrom('deep').selectAll(), { orderBy, after, limit: 100 }),
            )
          ).length,
          100,
        )
        t.ok((await touched()) - before < 150, `after ${after}`)
      })
    }
  },
)

t.test('a join and an aggregate give what SQL gives', async (t) => {
  const join = db
    .selectFrom('line_items as i')
    .innerJoin('sparse_ranks as r', 'r.id', 'i.rank_id')
    .select(['i.item_id', 'r.team as name'])
    .where('i.item_id', '>', 5)
  t.strictSame(
    await served(join, { orderBy: ['r.id desc', 'i.item_id'], pageSize: 7 }),
    await database.oracle(
      'select item_id, team as name from line_items join sparse_ranks r on r.id = rank_id where item_id > 5 order by r.id desc, item_id',
    ),
  )
  const totals = db
    .selectFrom('sparse_ranks')
    .select(['rank', db.fn.countAll().as('n')])
    .groupBy('rank')
  t.strictSame(
    await served(totals, { orderBy: ['n desc', 'rank'], pageSize: 2 }),
    await database.oracle(
      'select rank, count(*) as n from sparse_ranks group by 1 order by 2 desc, 1',
    ),
  )
  t.equal((await app.get('/')).headers['rowstream-paging'], 'cursor')
})

t.test('an order that is not unique loses no row', async (t) => {
  for (const from of [db, foreign]) {
    t.equal(
      new Set(
        ids(
          await collect(
            keyset(from.selectFrom('sparse_ranks').selectAll(), {
              orderBy: ['rank'],
              pageSize: 50,
            }),
          ),
        ),
      ).size,
      5000,
    )
    const join = from
      .selectFrom('sparse_ranks as r')
      .innerJoin('line_items as i', 'r.id', 'i.rank_id')
      .select(['r.id', 'i.item_id'])
    t.equal(new Set(await served(join, { orderBy: ['r.id'], pageSize: 4 })).size, 300)
    await t.rejects(served(join, { orderBy: ['r.id'] }, '[3]'), /NOT_RESUMABLE/)
  }
})

t.test(
  'exact values are the same through the wire, another dialect and a transaction',
  async (t) => {
    const expected = await database.oracle('select * from exact_values order by id')
    const options = { orderBy: ['id'], pageSize: 2 }
    for (const from of [db, foreign]) {
      t.strictSame(await served(from.selectFrom('exact_values').selectAll(), options), expected)
      await from.transaction().execute(async (transaction) => {
        t.strictSame(
          await served(transaction.selectFrom('exact_values').selectAll(), options),
          expected,
        )
        t.equal(
          (await sql`show timezone`.execute(transaction)).rows[0].TimeZone,
          'Asia/Kathmandu',
          'the settings are put back',
        )
      })
    }
  },
)

t.test('objects keep microseconds, days and big numbers', async (t) => {
  const [, , row] = await collect(
    keyset(db.selectFrom('exact_values').selectAll(), { orderBy: ['id'] }),
  )
  t.match(row, {
    id: '9007199254740993',
    amount: '12345678901234567890.123456789',
    doc: { big: 9007199254740993n },
    instant: Date,
  })
  t.equal(
    JSON.stringify([row.day, row.wall_clock, row.instant]),
    '["2024-03-31","2024-03-31T02:30:00","2024-03-31T00:59:59.999999+00:00"]',
  )
  t.equal(
    new row.instant.constructor(row.instant.getTime() + 1).toJSON(),
    '2024-03-31T01:00:00.000Z',
    'a date library can make copies',
  )
})

t.test(
  'a transaction sees its own rows, runs other queries in between, and outlives a loop left early',
  async (t) => {
    for (const orderBy of [['id'], ['note', 'id']]) {
      const transaction = await db.startTransaction().execute()
      await transaction
        .insertInto('nothing_yet')
        .values([1, 2, 3, 4, 5].map((id) => ({ id })))
        .execute()
      for await (const { id } of keyset(transaction.selectFrom('nothing_yet').selectAll(), {
        orderBy,
        pageSize: 2,
      })) {
        await transaction.deleteFrom('nothing_yet').where('id', '=', id).execute()
        if (id === 3) break
      }
      t.strictSame(ids(await transaction.selectFrom('nothing_yet').selectAll().execute()), [4, 5])
      await transaction.rollback().execute()
    }
  },
)

t.test('CamelCasePlugin names the output, the key and _after', async (t) => {
  for (const from of [db, foreign]) {
    const camel = from.withPlugin(new CamelCasePlugin())
    const select = camel.selectFrom('lineItems').select(['itemId', 'unitPrice'])
    const expected = await database.oracle(
      'select item_id as "itemId", unit_price as "unitPrice" from line_items order by 1 desc',
    )
    t.strictSame(
      await served(select, { orderBy: ['itemId desc'], pageSize: 70 }, expected[9]),
      expected.slice(10),
    )
    t.equal((await app.get('/')).headers['rowstream-key'], '["itemId"]')
    t.strictSame(
      (await collect(keyset(select, { orderBy: ['itemId'], after: { itemId: 298 } }))).map(
        (row) => row.itemId,
      ),
      [299, 300],
    )
    t.strictSame(
      await served(camel.selectFrom('lineItems').select(['itemId', 'extraData']), {
        orderBy: ['itemId'],
        limit: 1,
      }),
      ['{"itemId":1,"extraData":{"innerKey":9007199254740993}}'],
    )
  }
})

t.test('a plugin that changes values is not skipped by an untouched keyset()', async (t) => {
  const masking = {
    transformQuery: ({ node }) => node,
    transformResult: async ({ result }) => ({
      rows: result.rows.map((row) => (row.id === 2 ? { ...row, note: 'hidden' } : row)),
    }),
  }
  for (const from of [db, foreign]) {
    const select = from
      .selectFrom('mixed')
      .select(['id', sql`'[1]'`.as('note')])
      .where('id', '<', 3)
    t.strictSame(await served(select.withPlugin(masking), { orderBy: ['id'] }), [
      '{"id":1,"note":"[1]"}',
      '{"id":2,"note":"hidden"}',
    ])
    t.strictSame(
      await served(select.withPlugin(new ParseJSONResultsPlugin()), { orderBy: ['id'], limit: 1 }),
      ['{"id":1,"note":[1]}'],
    )
  }
})

t.test(
  "another dialect's rows resume exactly, though its dates have no microseconds",
  async (t) => {
    const select = foreign
      .selectFrom('close_times')
      .select(['id', sql`to_char(at, 'YYYY-MM-DD HH24:MI:SS.US')::timestamp`.as('at')])
      .where('id', '<', 200)
    await foreign.transaction().execute(async (transaction) => {
      await sql`set local datestyle = ISO`.execute(transaction)
      for (const orderBy of [
        ['at', 'id'],
        ['at desc', 'id'],
      ]) {
        const read = (after) =>
          collect(
            keyset(transaction.selectFrom(select.as('times')).selectAll(), { orderBy, after }),
          )
        const rows = await read()
        t.type(rows[45].at, Date)
        for (const after of [rows[45], JSON.parse(JSON.stringify(rows[45]))])
          t.strictSame(ids(await read(after)), ids(rows.slice(46)))
      }
    })
  },
)

t.test('it gives nothing more after return() or an abort', async (t) => {
  const controller = new AbortController()
  const [returned, aborted] = [1, 2].map(() =>
    keyset(db.selectFrom('mixed').selectAll(), { orderBy: ['id'], signal: controller.signal }),
  )
  await Promise.all([returned.next(), aborted.next()])
  t.strictSame(await Promise.all([returned.return(7), returned.next()]), [
    { done: true, value: 7 },
    { done: true, value: undefined },
  ])
  controller.abort(new Error('enough'))
  await t.rejects(aborted.next(), /enough/)
})

t.test('rows that suddenly grow wide all arrive', async (t) => {
  const select = db
    .selectFrom('deep')
    .select(['id', sql`repeat('x', case when id > 30000 then 50000 else 1 end)`.as('body')])
    .where('id', '<=', 31_000)
  let next = 1
  for await (const { id } of keyset(select, { orderBy: ['id'] })) assert.equal(id, next++)
  t.equal(next, 31_001)
})

t.test('the signal cancels the statement in PostgreSQL, for either dialect', async (t) => {
  for (const from of [db, foreign]) {
    const controller = new AbortController()
    const reading = collect(
      keyset(from.selectFrom('deep').select(['id', sql`pg_sleep(30)::text`.as('nap')]), {
        orderBy: ['id'],
        signal: controller.signal,
      }),
    )
    await waitFor(() =>
      database.value(
        "select count(*) > 0 from pg_stat_activity where wait_event = 'PgSleep' and datname = current_database()",
      ),
    )
    controller.abort(new Error('enough'))
    await t.rejects(reading, /enough/)
    await waitFor(async () => (await database.running()).length === 0, 1000)
  }
})

t.test('a mistake in the call is named', async (t) => {
  const select = db.selectFrom('mixed').selectAll()
  t.throws(() => keyset(select, { orderBy: ['id'], pageSize: 0 }), /pageSize/)
  t.throws(() => keyset(select, { orderBy: ['id'], limit: 1.5 }), /limit/)
  await t.rejects(collect(keyset(select, { orderBy: [] })), /orderBy/)
  await t.rejects(
    collect(keyset(select.select('id'), { orderBy: ['id'] })),
    /two columns named "id"/,
  )
  const [escaped] = await db.transaction().execute(async (transaction) => {
    const rows = keyset(transaction.selectFrom('deep').selectAll(), { orderBy: ['id'] })
    return [rows, await rows.next()]
  })
  await t.rejects(collect(escaped), /ended before|already committed/)
})

t.test('createDb is an ordinary Kysely instance', async (t) => {
  await t.rejects(
    db.transaction().execute(async (transaction) => {
      await transaction.insertInto('nothing_yet').values({ id: 1 }).execute()
      throw new Error('undo')
    }),
    /undo/,
  )
  t.strictSame(await db.selectFrom('nothing_yet').selectAll().execute(), [])
  t.equal(
    (await db.updateTable('mixed').set({ a: 1 }).where('a', '=', 1).executeTakeFirst())
      .numUpdatedRows,
    30n,
  )
  t.equal((await collect(db.selectFrom('mixed').selectAll().stream(7))).length, 120)
  await waitFor(() => checkedOut() === 0)
})
