import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { PoolExecutor } from '../../dist/db/connection/executor.js'
import { Boundaries } from '../../dist/db/read/speed/boundaries.js'
import { PageSizer } from '../../dist/db/read/page-sizer.js'
import { checkedOut, createDatabase, roleName } from '../support/database.js'
import { NDJSON } from '../support/http.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'
import { seeded } from '../support/seeded.js'
import { waitFor } from '../support/wait.js'
import { startStatementProxy } from './statement-proxy.js'

const database = await createDatabase(`
  create table big as select 2 * n as id, nullif(n * 7 % 23, 0) as a, nullif(n % 5, 0) as b, repeat('x', 1000) as padding from generate_series(1, 50000) n;
  alter table big add primary key (id);
  create index on big (a, b desc, id);
  create table swelling as select n as id, repeat('x', case when n between 30001 and 30800 then 50000 else 1000 end) as padding,
    case when n = 29000 then 'none' else '1' end as amount from generate_series(1, 36000) n;
  alter table swelling add primary key (id);
  create table named as select md5(id::text)::varchar(40) collate "C" || 'é"''' as name, b, padding from big;
  alter table named add primary key (name);
  create table gappy as select padding,
      case when id < 40000 then id * 1000000::int8 when id < 70000 then 40000000000 + id
        else 9223372036854675807 + id end as id
    from big;
  alter table gappy add primary key (id);
  create table lines as select id / 14 as sale, id % 14 as line, nullif(id / 6 * 0.5, 7)::float8 as at, padding from big;
  update lines set at = null where sale % 9 = 0;
  alter table lines add primary key (sale, line);
  create index on lines (at desc, sale, line);
  create index on lines (at, sale, line)`)

let pagesAhead = 0
let searches = 0
/** How long to hold the next page back. This decides which of several ends first. */
let delayOf
let pages = 0
const proxy = await startStatementProxy(database, async ({ sql }) => {
  const isAhead = /\) [<>]= \(/.test(sql)
  if (isAhead) pagesAhead++
  if (sql.endsWith(' as boundary')) searches++
  if (isAhead && delayOf) await sleep(delayOf(pages++))
})
const server = await startServer(proxy)

/** Changes how far apart the boundaries are set. */
let spacing
const { after } = Boundaries.prototype
Boundaries.prototype.after = function (from, rows, signal) {
  return after.call(this, from, spacing?.(rows) ?? rows, signal)
}

let latencyMs
const { spare } = PoolExecutor.prototype
PoolExecutor.prototype.spare = function (held) {
  const found = spare.call(this, held)
  return found && { ...found, latencyMs: latencyMs ?? found.latencyMs }
}
const { below: random } = seeded(8)
const RACES = {
  first: (nth) => (nth % 3 === 0 ? 150 : 0),
  last: (nth) => (nth % 3 === 0 ? 0 : 60),
  'at any time': () => random(40),
}

t.beforeEach(() => void ([pagesAhead, searches, delayOf, spacing, latencyMs] = [0, 0]))
const idsOf = async (search) =>
  (await server.lines(`/tables/big${search}`)).map((line) => parseInt(line.slice('{"id":'.length)))

t.test(
  'pages that are read two at a time equal one ORDER BY, also across index ranges',
  async (t) => {
    for (const [search, sql] of [
      ['', 'order by id'],
      ['?order=a,b.desc', 'order by a, b desc, id'],
      ['?order=a,b.desc&id=gt.9000&offset=77', 'where id > 9000 order by a, b desc, id offset 77'],
    ]) {
      t.equal(
        (await idsOf(search)).join(),
        (await database.column(`select id from big ${sql}`)).join(),
        search,
      )
    }
    t.ok(pagesAhead > 3)
  },
)

const ORDERS = [
  ['big?order=id.desc', 'big order by id desc'],
  ['big?b=neq.3&id=gt.900&offset=7', 'big where b <> 3 and id > 900 order by id offset 7'],
  ['named', 'named order by name'],
  ['gappy', 'gappy order by id'],
  ['gappy?order=id.desc', 'gappy order by id desc'],
  ['lines', 'lines order by sale, line'],
  ['lines?order=at', 'lines order by at, sale, line'],
  ['lines?order=at.desc', 'lines order by at desc, sale, line'],
]

t.test('pages between boundaries equal one ORDER BY, wherever the boundaries stand', async (t) => {
  for (const [path, sql] of ORDERS) {
    const expected = (await database.oracle(`select * from ${sql}`)).join()
    for (const isUneven of [false, true]) {
      pagesAhead = 0
      spacing = (rows) => (isUneven ? [1, 30, rows >> 1, rows, 2 * rows][random(5)] : rows)
      latencyMs = isUneven ? 100 : 0
      t.ok((await server.lines(`/tables/${path}`)).join() === expected, path)
      t.ok(pagesAhead > 0)
    }
  }
})

t.test('the boundaries of an even integer key are not searched for', async (t) => {
  await idsOf('')
  t.ok(pagesAhead > 1)
  t.equal(searches, 0)
})

t.test('nor are they for a reader who is flat out from the first page', async (t) => {
  const { observe } = PageSizer.prototype
  t.teardown(() => void (PageSizer.prototype.observe = observe))
  PageSizer.prototype.observe = function (rows, bytes) {
    observe.call(this, rows, bytes, Infinity)
  }
  await idsOf('')
  t.ok(pagesAhead > 1)
  t.equal(searches, 0)
})

t.test('more pages run at once when the database is far away', async (t) => {
  for (const [latency, expected] of [
    [0, 2],
    [30, 4],
    [500, 5],
  ]) {
    let most = 0
    let waiting = 0
    latencyMs = latency
    spacing = () => 2000
    delayOf = () => {
      most = Math.max(most, ++waiting)
      setTimeout(() => waiting--, 20)
      return 20
    }
    await idsOf('')
    t.equal(most, expected, `${latency} ms`)
  }
})

for (const [when, delay] of Object.entries(RACES)) {
  t.test(`rows are whole and in order if the page ahead ends ${when}`, async (t) => {
    delayOf = delay
    t.ok(
      (await server.lines('/tables/big')).join() ===
        (await database.oracle('select * from big order by id')).join(),
    )
    t.equal(
      (await idsOf('?order=a,b.desc&offset=3')).join(),
      (await database.column('select id from big order by a, b desc, id offset 3')).join(),
    )
    t.ok(pagesAhead > 0)
  })

  t.test(`no row is lost to rows that swell or fail if the page ahead ends ${when}`, async (t) => {
    delayOf = delay
    const idsIn = (lines) => lines.map((line) => JSON.parse(line).id).join()
    const upTo = (last) => Array.from({ length: last }, (_, index) => index + 1).join()
    t.equal(idsIn(await server.lines('/tables/swelling')), upTo(36_000))
    const { complete, lines, text } = await server.get(
      '/tables/swelling?select=id,padding,amount::int',
      NDJSON,
    )
    t.notOk(complete)
    t.equal(idsIn(lines), upTo(28_999), 'all rows before the failure')
    t.match(text.slice(-100), /!rowstream-error code=BAD_VALUE/)
    t.ok(pagesAhead > 0)
  })
}

t.test('a page ahead that fails after it has joined the stream does not end it', async (t) => {
  const role = roleName()
  // In a statement with a boundary, one row fails, late enough for the page before to have ended.
  await database.rows(`create role ${role}; grant select on big to ${role}; alter table big enable row level security;
    create function fail_late() returns bool language plpgsql as $$ begin perform pg_sleep(0.1); raise query_canceled; end $$;
    create policy late on big using (case when id % 7000 = 0 and current_query() ~ '<=' then fail_late() else true end)`)
  t.teardown(() => database.rows('alter table big disable row level security'))
  const guarded = await startServer(proxy, { 'jwt-secret': SECRET })
  const ids = (await guarded.lines('/tables/big', await bearerOf({ role }))).map(
    (line) => JSON.parse(line).id,
  )
  t.equal(ids.join(), (await database.column('select id from big order by id')).join())
  t.ok(pagesAhead > 0)
})

t.test('a role that may have one connection is served without retries', async (t) => {
  const role = roleName()
  await database.rows(
    `create role ${role} login password 'one' connection limit 1; grant select on big to ${role}`,
  )
  const limited = await startServer(
    { url: proxy.url.replace(/\/\/.*@/, `//${role}:one@`) },
    { 'retry-ms': 0 },
  )
  t.equal(
    (await limited.lines('/tables/big')).length,
    await database.value('select count(*)::int from big'),
  )
  t.ok(pagesAhead > 0)
})

t.test('a reader who leaves or stops while two pages run holds no connection', async (t) => {
  for (const way of ['destroy', 'pause']) {
    pagesAhead = 0
    const response = (await server.open('/tables/big')).on('error', () => {})
    await new Promise((resolve) =>
      response.on('data', () => pagesAhead > 1 && resolve(response[way]())),
    )
    await t.resolves(
      waitFor(async () => checkedOut() === 0 && (await database.running()).length === 0),
      way,
    )
    response.destroy()
  }
})

t.test(
  'while other rows come and go and backends die, each row that stays comes once',
  async (t) => {
    delayOf = RACES['at any time']
    let reading = true
    /** Backends that were ended in the middle of a page ahead. */
    const killed = []
    const killPagesAhead = () =>
      database.column(`
    select case when pg_terminate_backend(pid) then pid end from pg_stat_activity
    where datname = current_database() and state = 'active' and query ~ '\\) <= \\('`)
    const writing = (async () => {
      for (let turn = 1; reading; turn++) {
        await database.rows(`delete from big where id % 2 = 1 and id > ${random(100_000)};
        insert into big select n, 1, 1, '' from generate_series(${1 + 2 * random(500)}, 100000, 1000) n on conflict do nothing`)
        if (turn % 10 === 0 || killed.length === 0)
          killed.push(...(await killPagesAhead()).filter(Boolean))
      }
    })()
    for (let round = 0; round < 3 || (killed.length === 0 && round < 30); round++) {
      const ids = await idsOf('')
      t.ok(ids.every((id, index) => index === 0 || id > ids[index - 1]))
      t.equal(ids.filter((id) => id % 2 === 0).length, 50_000)
    }
    reading = false
    await writing
    t.ok(killed.length > 0, 'a backend was ended while it read ahead')
    await t.resolves(
      waitFor(() =>
        database.value('select count(*) = 0 from pg_stat_activity where pid = any ($1)', [killed]),
      ),
      'and it is gone',
    )
  },
)
