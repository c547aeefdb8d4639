import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises'
import { sql } from 'kysely'
import t from 'tap'
import { orTimeout } from '../../dist/core/waiting/or-timeout.js'
import { isCrowded, PageSizer } from '../../dist/db/read/page-sizer.js'
import { RowQueue } from '../../dist/db/read/row-queue.js'
import { copyRows } from '../../dist/db/wire/row-encoder.js'
import { createDb, keyset } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { seeded } from '../support/seeded.js'

const KB = 1024
const database = await createDatabase(
  "create table items as select n as id, repeat('x', 1000) as padding from generate_series(1, 600) n; alter table items add primary key (id)",
)
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())

/** DataRows of 1 KB each. */
function append(backlog, rows) {
  const row = Buffer.alloc(KB, 'D')
  row.writeInt32BE(KB - 1, 1)
  const bytes = Buffer.alloc(rows * KB, row)
  for (let at = 0; at < bytes.length;) at = backlog.append(bytes, at, bytes.length)
}

/** Reads until it has `wanted` rows, or none comes for five seconds. */
async function read(backlog, wanted, pause = async () => {}) {
  let rows = 0
  for (let chunk; rows < wanted && (chunk = await orTimeout(backlog.next(), 5000)); await pause())
    rows += chunk.rows
  return rows
}

t.test('rows behind a full slab reach the reader though no more follow', async (t) => {
  const backlog = new RowQueue(copyRows)
  append(backlog, 200)
  t.equal(await read(backlog, 200), 200)
})

t.test('a producer that waits for room and its reader never wait for each other', async (t) => {
  await Promise.all(
    Array.from({ length: 40 }, async (_, seed) => {
      const { below: random } = seeded(seed + 1)
      const pages = Array.from({ length: 20 }, () => 1 + random(400))
      const backlog = new RowQueue(copyRows)
      backlog.fillBy(
        (async () => {
          for (const rows of pages) {
            append(backlog, rows)
            await backlog.room((rows * KB) / 2)
          }
        })(),
      )
      const total = pages.reduce((sum, rows) => sum + rows)
      t.equal(
        await read(backlog, total, () => (random(4) === 0 ? sleep(random(4)) : turn())),
        total,
        `seed ${seed + 1}`,
      )
    }),
  )
})

t.test('a slow stream ends, however much of a slab its page leaves over', async (t) => {
  await Promise.all(
    [300, 320, 340, 360, 380, 400, 420, 440].map(async (pageSize) => {
      const query = db
        .selectFrom('items')
        .selectAll()
        .where('id', '<=', pageSize + 5)
        .where(sql`(select pg_sleep(1.5)) is not null`)
      const ids = []
      for await (const { id } of keyset(query, { orderBy: ['id'], pageSize }))
        if (ids.push(id) === 1) await sleep(200)
      t.strictSame(
        ids,
        await database.column('select id from items where id <= $1 order by id', [pageSize + 5]),
      )
    }),
  )
})

t.test('among a thousand streams, rows that fit each size of slab come whole', async (t) => {
  const crowd = Array.from({ length: 1000 }, () => new PageSizer())
  t.teardown(() => crowd.forEach((sizer) => sizer.close()))
  t.ok(isCrowded())
  const text = 'repeat(md5(id::text), id * 7 % 600)'
  const query = db.selectFrom('items').select(['id', sql.raw(text).as('text')])
  const texts = []
  for await (const row of keyset(query, { orderBy: ['id'] })) texts.push(row.text)
  t.strictSame(texts, await database.column(`select ${text} from items order by id`))
})
