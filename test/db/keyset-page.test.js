import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import Fastify from 'fastify'
import { CamelCasePlugin, sql } from 'kysely'
import t from 'tap'
import rowstream, { keysetPage } from '../../dist/src/index.js'
import { createDatabase } from '../support/database.js'
import { onEachDialect } from '../support/dialects.js'
import { assertPagesLikeExecute, walk } from '../support/pages.js'
import { waitFor } from '../support/wait.js'

const database = await createDatabase(`
  create table notes (id int primary key, shop_id int, salary numeric, extra_data json);
  insert into notes select n, nullif(n % 3, 0), 987650 + n, '{"inner_key":1}' from generate_series(1, 10) n;
  create table others as select * from notes;
  create table ties (amount numeric);
  insert into ties values (0), (1.0), (1.00), (2);
  create table large as select n as id, nullif(n % 4, 0) as rank from generate_series(1, 50000) n;
  alter table large add primary key (id);
  create index on large (rank desc nulls last, id)`)
const dialects = onEachDialect(database)
const { createDb: own } = dialects
const secret = 'a secret of at least thirty-two characters'
const BY_ID = { orderBy: ['id'], size: 3 }
const BAD_CURSOR = { name: 'RowstreamError', code: 'BAD_AFTER', statusCode: 400 }
const notesOf = (db) => db.selectFrom('notes').select(['id', 'shop_id'])
const notes = notesOf(own)
const ids = ({ rows }) => rows.map(({ id }) => id)
const changing = (change) => ({
  transformQuery: ({ node }) => node,
  transformResult: async ({ result }) => ({ ...result, rows: change(result.rows) }),
})

for (const [dialect, db] of Object.entries(dialects)) {
  t.test(`joins, groups, unions and transactions have pages, on ${dialect}`, async () => {
    const joined = db
      .selectFrom('notes')
      .leftJoin('others', 'others.id', 'notes.shop_id')
      .select(['notes.id', 'others.salary as pay'])
    await assertPagesLikeExecute(joined, { orderBy: ['pay desc', 'notes.id'], size: 3 })
    const groups = db
      .selectFrom('notes')
      .select(['shop_id', sql`count(*)`.as('n')])
      .groupBy('shop_id')
    await assertPagesLikeExecute(groups, { orderBy: ['n desc', 'shop_id'], size: 1 })
    const union = notesOf(db).union(db.selectFrom('others').select(['id', 'shop_id']))
    await assertPagesLikeExecute(union, BY_ID)
    const transaction = await db.startTransaction().execute()
    try {
      await transaction.insertInto('notes').values({ id: 11 }).execute()
      const options = { orderBy: ['shop_id', 'id desc'], size: 3 }
      await assertPagesLikeExecute(notesOf(transaction).forUpdate(), options)
    } finally {
      await transaction.rollback().execute()
    }
  })

  t.test(`plugins see a page's rows once, and no others, on ${dialect}`, async (t) => {
    const camel = db.withPlugin(new CamelCasePlugin()).selectFrom('notes').selectAll()
    const pages = await walk(camel, { orderBy: ['shopId', 'id'], size: 4 })
    t.strictSame(
      pages.flatMap(({ rows }) => rows),
      await camel.orderBy('shopId').orderBy('id').execute(),
    )

    const seen = []
    const renaming = changing((rows) => rows.map((row) => (seen.push(row), { ID: row.id })))
    const page = await keysetPage(notesOf(db).withPlugin(renaming), BY_ID)
    t.strictSame(page.rows, [{ ID: 1 }, { ID: 2 }, { ID: 3 }])
    t.strictSame(seen, await notesOf(db).orderBy('id').limit(3).execute())
  })

  t.test(`ties are an error, wherever a page ends, on ${dialect}`, async (t) => {
    for (const size of [1, 2, 3, 4]) {
      const pages = walk(db.selectFrom('ties').selectAll(), { orderBy: ['amount'], size })
      await t.rejects(pages, { code: 'ORDER_NOT_UNIQUE' })
    }
    const nulls = notesOf(db).where('shop_id', 'is', null)
    await t.rejects(keysetPage(nulls, { orderBy: ['shop_id'], size: 1 }), {
      code: 'ORDER_NOT_UNIQUE',
    })
  })

  t.test(`a page that has become empty leads back, on ${dialect}`, async (t) => {
    const [, middle] = await walk(notesOf(db), BY_ID)
    const left = notesOf(db).where('id', 'in', ids(middle))
    for (const [away, back] of [
      ['next', 'previous'],
      ['previous', 'next'],
    ]) {
      const empty = await keysetPage(left, { ...BY_ID, cursor: middle[away] })
      t.strictSame([empty.rows, empty[away]], [[], undefined])
      t.strictSame(await keysetPage(left, { ...BY_ID, cursor: empty[back] }), {
        rows: middle.rows,
        next: undefined,
        previous: undefined,
      })
    }
  })

  t.test(`a cursor from another instance works, on ${dialect}`, async (t) => {
    for (const options of [BY_ID, { ...BY_ID, secret }]) {
      const { next } = await keysetPage(notes, options)
      const again = { ...options, orderBy: ['id asc nulls last'], size: 2, cursor: next }
      t.strictSame(ids(await keysetPage(notesOf(db), again)), [4, 5])
    }
  })

  t.test(`a handmade cursor is at worst a 400, on ${dialect}`, async (t) => {
    const pageAt = (json) => {
      const order = JSON.stringify([['notes'], [['id', false, false]]])
      const checksum = createHash('sha256')
        .update(order + json)
        .digest()
        .subarray(0, 9)
      const cursor = Buffer.concat([checksum, Buffer.from(json)]).toString('base64url')
      return keysetPage(notesOf(db), { ...BY_ID, cursor })
    }
    t.strictSame(ids(await pageAt('["next","8"]')), [9, 10], 'the format is as it was')
    t.strictSame(ids(await pageAt('["next",null]')), [])
    const keys = ['"one"', '"99999999999"', '"\\u0000"', '1', '{}', '"1","2"']
    for (const json of ['', '7', '["up","1"]', ...keys.map((key) => `["next",${key}]`)]) {
      await t.rejects(pageAt(json), BAD_CURSOR, json)
    }
  })

  t.test(`a signal cancels the statement, on ${dialect}`, async (t) => {
    const controller = new AbortController()
    const slow = notesOf(db).where(sql`pg_sleep(id * 30)::text = ''`)
    const page = keysetPage(slow, { ...BY_ID, signal: controller.signal })
    await waitFor(database.isSleeping)
    controller.abort(new Error('Gone.'))
    await t.rejects(page, { message: 'Gone.' })
  })
}

t.test('a cursor that was altered in any way is refused', async (t) => {
  for (const options of [BY_ID, { ...BY_ID, secret }]) {
    const { next } = await keysetPage(notes, options)
    const altered = [...next].flatMap((character, at) => [
      next.slice(0, Math.max(at, 1)),
      ...[...'ABQgw9-_+/= ']
        .filter((other) => other !== character)
        .map((other) => next.slice(0, at) + other + next.slice(at + 1)),
    ])
    const others = [
      `${next}A`,
      `${next}=`,
      ` ${next}`,
      'undefined',
      'é',
      [next],
      [next, next],
      [],
      0,
      false,
      {},
    ]
    for (const cursor of [...altered, ...others]) {
      await assert.rejects(keysetPage(notes, { ...options, cursor }), BAD_CURSOR)
    }
    const cursor = next
    for (const orderBy of [['id desc'], ['id nulls first'], ['shop_id'], ['id', 'shop_id']]) {
      await t.rejects(keysetPage(notes, { ...options, orderBy, cursor }), BAD_CURSOR)
    }
    await t.rejects(
      keysetPage(own.selectFrom('others').selectAll(), { ...options, cursor }),
      BAD_CURSOR,
    )
    await t.rejects(keysetPage(notes, { ...options, cursor, secret: `${secret}!` }), BAD_CURSOR)
  }
})

t.test('a bad cursor gets a 400, with or without the plugin', async (t) => {
  for (const hasPlugin of [true, false]) {
    const app = Fastify()
    if (hasPlugin) await app.register(rowstream)
    app.get('/', ({ query }) => keysetPage(notes, { ...BY_ID, cursor: query.cursor }))
    const { next } = (await app.inject('/?cursor=')).json()
    t.strictSame(ids((await app.inject(`/?cursor=${next}`)).json()), [4, 5, 6])
    for (const search of ['cursor=nonsense', `cursor=${next}&cursor=${next}`]) {
      const response = await app.inject(`/?${search}`)
      t.strictSame([response.statusCode, response.json().code], [400, 'BAD_AFTER'])
    }
  }
  t.strictSame(await keysetPage(notes, { ...BY_ID, cursor: null }), await keysetPage(notes, BY_ID))
})

t.test('a cursor tells of no value that is not in the rows', async (t) => {
  const options = { orderBy: ['salary'], size: 3 }
  const all = own.selectFrom('notes').selectAll()
  const masked = changing((rows) => rows.map((row) => Object.assign(row, { salary: '***' })))
  const thinned = changing((rows) => rows.filter(({ id }) => id !== 3))
  const textOf = ({ next }) => Buffer.from(next, 'base64url').toString()
  t.match(textOf(await keysetPage(all, options)), '987653')
  await t.rejects(keysetPage(notes, { ...options, size: 100 }), {
    code: 'BAD_KEYSET',
    message: /"salary".*secret/,
  })
  for (const query of [notes, all.withPlugin(masked), all.withPlugin(thinned)]) {
    await t.rejects(keysetPage(query, options), { code: 'BAD_KEYSET', message: /secret/ })
    t.notMatch(textOf(await keysetPage(query, { ...options, secret })), '987653')
  }
})

t.test('a plugin may add any value to the rows', async (t) => {
  const adding = changing((rows) => rows.map((row) => ({ ...row, at: new Date(NaN), big: 1n })))
  t.strictSame(ids(await keysetPage(notes.withPlugin(adding), BY_ID)), [1, 2, 3])
})

t.test('a bad option is named', async (t) => {
  const bad = {
    size: [undefined, null, 0, -1, 1.5, NaN, Infinity, '50'],
    orderBy: [undefined, [], 'id'],
    secret: ['', 'short', 7],
    signal: [new AbortController()],
  }
  for (const [name, values] of Object.entries(bad)) {
    for (const value of values) {
      await t.rejects(keysetPage(notes, { ...BY_ID, [name]: value }), {
        code: 'BAD_KEYSET',
        message: name,
      })
    }
  }
  const records = notes.select(sql`row(id, 1)`.as('pair'))
  await t.rejects(keysetPage(records, { ...BY_ID, orderBy: ['pair'] }), {
    code: 'BAD_KEYSET',
    message: /"pair"/,
  })
})

t.test('a change to the table is seen at once', async (t) => {
  await database.rows(
    'create table fresh (id int primary key, rank int not null); insert into fresh values (1, 1), (2, 2)',
  )
  const [query, options] = [
    own.selectFrom('fresh').selectAll(),
    { orderBy: ['rank', 'id'], size: 1 },
  ]
  const first = await keysetPage(query, options)
  await database.rows(
    'alter table fresh alter rank drop not null; insert into fresh values (3, null)',
  )
  t.strictSame((await walk(query, options, 'next', first)).flatMap(ids), [1, 2, 3])
  await database.rows('alter table fresh add note text')
  await assertPagesLikeExecute(query, options)
})

t.test('a page in the middle of a mixed order starts in the index', async (t) => {
  const options = { orderBy: ['rank desc nulls last', 'id'], size: 10 }
  const largeOf = (db) => db.selectFrom('large').selectAll()
  const { next } = await keysetPage(largeOf(own), { ...options, size: 20_000 })
  for (const db of Object.values(dialects)) {
    await db.transaction().execute(async (transaction) => {
      const rowsRead = async () => {
        const { rows } = await sql`select (seq_tup_read + idx_tup_fetch)::int as n
          from pg_stat_xact_user_tables where relname = 'large'`.execute(transaction)
        return rows[0].n
      }
      const before = await rowsRead()
      const { previous } = await keysetPage(largeOf(transaction), { ...options, cursor: next })
      await keysetPage(largeOf(transaction), { ...options, cursor: previous })
      const read = (await rowsRead()) - before
      t.ok(read >= 20 && read < 200, `${read} rows were read`)
    })
  }
})
