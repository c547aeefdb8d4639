// Random questions, each drawn as a URL and as the SQL that a person would write for it.
import { sql } from 'kysely'
import t from 'tap'
import { createDb, expose } from '../../dist/src/index.js'
import { atEnd, createDatabase } from '../support/database.js'
import { scratchFolder } from '../support/files.js'
import { NDJSON, query } from '../support/http.js'
import { seeded } from '../support/seeded.js'
import { startApp, startServer } from '../support/server.js'

const SEED = Number(process.env.SEED ?? 14)
const COLUMNS = 'id, shop, kind, paid, units, big, price, weight, at, local, day, details'

// The instants lie around the changes of offset in spring and autumn, and around the turn of a year.
// The weights are binary fractions, so that their sum does not depend on the order of adding.
const database = await createDatabase(`
  create table sales as select n as id, nullif(n % 4, 0) as shop,
      (array['tea', 'Tea', 'café', '', null])[1 + n % 5] as kind, nullif(n % 3, 2) = 0 as paid,
      nullif(n * 7 % 11, 0)::int2 as units, 9223372036854775807 - nullif(n % 13, 0) as big,
      (nullif(n * 5 % 17, 0) * 1234567890123456789.01)::numeric(30, 2) as price,
      (nullif(n * 3 % 19, 0) * 0.125)::float8 as weight, at, at at time zone 'UTC' as local,
      (at at time zone 'UTC')::date as day, jsonb_build_object('size', nullif(n % 6, 0)) as details
    from generate_series(1, 300) n, lateral (
      select (array['2024-03-30Z', '2024-10-26Z', '2024-12-30Z', null, '2024-03-09Z', '2024-10-05Z', '2024-06-30Z']::timestamptz[])[1 + n % 7]
        + n * interval '701.5 seconds' as at) as times;
  alter table sales add primary key (id);
  create view sales_view as select * from sales`)

const reports = scratchFolder({
  'sales.sql': `-- param: least int = 0\n-- key: id\nselect ${COLUMNS} from sales where id > $1`,
})
const server = await startServer(database, { reports })
const db = createDb({ connectionString: database.url })
atEnd(() => db.destroy())
const app = await startApp((app) => {
  const sales = db
    .selectFrom('sales')
    .selectAll()
    .where(sql`id`, '>', 0)
  app.get('/sales', () => expose(sales, { key: ['id'] }))
})

const SOURCES = {
  'a table': { caller: server, path: '/tables/sales' },
  'a view': { caller: server, path: '/tables/sales_view' },
  'a report': { caller: server, path: '/reports/sales' },
  'expose()': { caller: app, path: '/sales' },
}

const UNITS = ['minute', 'hour', 'day', 'week', 'month', 'quarter', 'year']
const ZONES = ['Europe/Berlin', 'America/New_York', 'Asia/Kathmandu', 'Australia/Lord_Howe']

/** The mean of the one or two values in the middle, found without percentile_cont. */
function medianOf(value, type) {
  const sorted = `(array_agg(${value} order by ${value}) filter (where ${value} is not null))`
  const middle = (place) => `${sorted}[(count(${value}) + ${place}) / 2]::${type}`
  return `(${middle(1)} + ${middle(2)}) * 0.5::${type}`
}

// Each of these is [what the URL says, what the SQL says].
const plain = (name) => [name, name]
const PLAIN_GROUPS = [
  ...['shop', 'kind', 'paid', 'day'].map(plain),
  ['at::date', 'at::date'],
  ['weight::int', 'weight::int'],
  ['units::text', 'units::text'],
  ['details->>size', "details->>'size'"],
]
const BUCKETS = UNITS.flatMap((unit) => [
  [`at.trunc(${unit})`, `date_trunc('${unit}', at)`],
  [`at.trunc(${unit})::date`, `date_trunc('${unit}', at)::date`],
  [`local.trunc(${unit})`, `date_trunc('${unit}', local)`],
  [`day::timestamp.trunc(${unit})`, `date_trunc('${unit}', day::timestamp)`],
  [`day.trunc(${unit})::date`, `date_trunc('${unit}', day)::date`],
])
const NUMBERS = ['units', 'big', 'price', 'weight']
const NUMERIC_AGGREGATES = [
  ['count()', 'count(*)'],
  ...NUMBERS.flatMap((column) =>
    ['sum', 'avg', 'min', 'max', 'count'].map((name) => [
      `${column}.${name}()`,
      `${name}(${column})`,
    ]),
  ),
  ...['kind', 'big', 'at', 'paid', 'details'].map((column) => [
    `${column}.count_distinct()`,
    `count(distinct ${column})`,
  ]),
  ['at::date.count_distinct()', 'count(distinct at::date)'],
  ['details->>size::int.sum()', "sum((details->>'size')::int)"],
  ['weight::int.sum()', 'sum(weight::int)'],
  ['units.avg()::int', 'avg(units)::int'],
  ['weight::numeric.avg()::float8', 'avg(weight::numeric)::float8'],
]
const MEDIANS = [
  ...['units', 'big', 'price'].map((column) => [`${column}.median()`, medianOf(column, 'numeric')]),
  ['weight.median()', medianOf('weight', 'float8')],
  ['weight::float4.median()', medianOf('weight::float4', 'float8')],
  ['details->>size::int.median()', medianOf("(details->>'size')::int", 'numeric')],
  ['units.median()::int', `(${medianOf('units', 'numeric')})::int`],
]
const OTHER_AGGREGATES = [
  ['at.min()', 'min(at)'],
  ['at.max()::date', 'max(at)::date'],
  ['kind.max()', 'max(kind)'],
  ['big.sum()', 'sum(big)'],
  ['big.sum()::text', 'sum(big)::text'],
  ['price.sum()', 'sum(price)'],
]
/** In general these depend on the order of adding, and so are no position to resume from. */
const FLOAT_SUMS = ['weight.sum()', 'weight.avg()']
const FILTERS = [
  [['paid', 'is.true'], 'paid'],
  [['units', 'gt.3'], 'units > 3'],
  [['at', 'lt.2024-10-27'], "at < '2024-10-27'"],
  [['or', '(shop.eq.1,kind.is.null)'], '(shop = 1 or kind is null)'],
  [['price', 'is.null'], 'price is null'],
  [['id', 'lt.0'], 'id < 0'],
]
const COMPARISONS = { gt: '>', gte: '>=', lt: '<', lte: '<=', eq: '=', neq: '<>' }
const DIRECTIONS = {
  '': '',
  '.desc': 'desc',
  '.nullsfirst': 'nulls first',
  '.desc.nullslast': 'desc nulls last',
}
/** `price` is also a column, and an output name must win over it. */
const AGGREGATE_NAMES = ['price', 'second', 'third']

/** PostgreSQL's own JSON for each row of a query, with the session in that time zone. */
async function rowsOf(statement, zone) {
  const [, { rows }] = await database.pool.query(
    `set local timezone = '${zone}'; select to_json(answer.*)::text as json from (${statement}) as answer`,
  )
  return rows.map(({ json }) => json)
}

/** Draws questions. Each has `parameters` for the URL and `statement`, without any limit. */
function questions(seed) {
  const { below, pick } = seeded(seed)
  const chance = (percent) => below(100) < percent
  const some = (count, draw) => Array.from({ length: count }, (_, index) => draw(index))
  const output = (name, [url, sql]) => ({ name, url, sql })

  function drawAggregate(index) {
    const choices = pick([NUMERIC_AGGREGATES, NUMERIC_AGGREGATES, MEDIANS, OTHER_AGGREGATES])
    return { ...output(AGGREGATE_NAMES[index], pick(choices)), isMedian: choices === MEDIANS }
  }

  /** A test of an output against a value that it has in one of the groups. */
  function drawTest(outputs, groupRows) {
    const { name } = pick(outputs)
    const value = pick(groupRows)?.[name] ?? null
    if (value === null)
      return pick([
        [`${name}.is.null`, `${name} is null`],
        [`${name}.not.is.null`, `${name} is not null`],
      ])
    const [operator, symbol] = pick(Object.entries(COMPARISONS))
    return [`${name}.${operator}."${value}"`, `${name} ${symbol} '${value}'`]
  }

  async function drawHaving(outputs, grouped, zone) {
    const texts = outputs.map(({ name }) => `to_json(${name}) #>> '{}' as ${name}`)
    const groupRows = await rowsOf(`select ${texts} from (${grouped}) as g order by g`, zone)
    const tests = some(1 + below(2), () =>
      drawTest(
        outputs,
        groupRows.map((row) => JSON.parse(row)),
      ),
    )
    const [urls, conditions] = [0, 1].map((side) => tests.map((test) => test[side]))
    if (chance(30)) return [`(or(${urls}))`, conditions.join(' or ')]
    return [`(${urls})`, conditions.join(' and ')]
  }

  return async function draw({ leastGroups = 0 } = {}) {
    const isDistinct = chance(20)
    const zone = chance(40) ? pick(ZONES) : 'UTC'
    const groupCount = Math.max(below(3), leastGroups, isDistinct ? 1 : 0)
    const groups = some(groupCount, (index) =>
      output(`group${index}`, pick(pick([PLAIN_GROUPS, BUCKETS]))),
    )
    const aggregates = isDistinct ? [] : some(1 + below(3), drawAggregate)
    const outputs = chance(70) ? [...groups, ...aggregates] : [...aggregates, ...groups]
    const filters = some(pick([0, 0, 1, 2]), () => pick(FILTERS))

    const parameters = [
      ['select', outputs.map(({ name, url }) => `${name}:${url}`).join()],
      ...filters.map(([parameter]) => parameter),
    ]
    if (isDistinct) parameters.push(['_distinct', 'true'])
    if (zone !== 'UTC') parameters.push(['_tz', zone])
    const grouped = `select ${outputs.map(({ name, sql }) => `${sql} as ${name}`)} from sales
      where ${['true', ...filters.map(([, condition]) => condition)].join(' and ')}
      group by ${groups.map(({ sql }) => sql).join() || '()'}`

    let having = 'true'
    if (!isDistinct && chance(40)) {
      const [url, condition] = await drawHaving(outputs, grouped, zone)
      parameters.push(['_having', url])
      having = condition
    }

    const terms = some(below(3), () => [pick(outputs).name, pick(Object.keys(DIRECTIONS))])
    if (terms.length > 0) parameters.push(['order', terms.map((term) => term.join('')).join()])
    const order = [
      ...terms.map(([name, direction]) => `${name} ${DIRECTIONS[direction]}`),
      ...groups.map(({ name }) => name),
    ]
    const statement = `select * from (${grouped}) as g where ${having} order by ${order.join() || 1}`
    const medians = aggregates.filter(({ isMedian }) => isMedian).map(({ name }) => name)
    const isOrderedByFloatSum = outputs.some(
      ({ name, url }) => FLOAT_SUMS.includes(url) && terms.some((term) => term[0] === name),
    )
    return { parameters, statement, zone, medians, isOrderedByFloatSum }
  }
}

/** A median is exact, but how many zeros follow its last digit is not promised. */
function withoutPadding(line, { medians }) {
  const trim = (text, name) =>
    text.replace(new RegExp(`("${name}":\\d+)(?:\\.0+|(\\.\\d*[1-9])0*)(?=[,}])`), '$1$2')
  return medians.reduce(trim, line)
}

async function assertAnswers(t, { caller, path }, question, more, expected) {
  const url = path + query([...question.parameters, ...more])
  const trimmed = (lines) => lines.map((line) => withoutPadding(line, question))
  t.strictSame(trimmed(await caller.lines(url)), trimmed(expected), decodeURIComponent(url))
}

for (const [index, [name, source]] of Object.entries(SOURCES).entries()) {
  const { caller, path } = source
  const draw = questions(SEED + index)

  t.test(`questions to ${name} get the answers of handwritten SQL`, async (t) => {
    const answers = []
    for (let round = 0; round < 90; round++) {
      const question = await draw()
      const expected = await rowsOf(question.statement, question.zone)
      await assertAnswers(t, source, question, [], expected)
      answers.push(expected)
    }
    const someRowHas = (pattern) => answers.flat().some((line) => pattern.test(line))
    t.ok(answers.filter((lines) => lines.length > 1).length > 30, 'many had several groups')
    t.ok(
      answers.some((lines) => lines.length === 0),
      'one was empty',
    )
    t.ok(someRowHas(/"group\d":null/), 'one had a NULL group')
    t.ok(someRowHas(/:\d{21}/), 'one had a sum beyond 64 bits')
  })

  t.test(`the groups of ${name} can be counted, limited and resumed after any row`, async (t) => {
    const { below } = seeded(SEED + index)
    let resumed = 0
    for (let round = 0; round < 25; round++) {
      const question = await draw({ leastGroups: 1 })
      const expected = await rowsOf(question.statement, question.zone)
      const url = path + query(question.parameters)
      const whole = await caller.get(url, { ...NDJSON, prefer: 'count=exact' })
      t.equal(whole.headers['content-range']?.split('/')[1], String(expected.length), url)
      t.equal('rowstream-key' in whole.headers, !question.isOrderedByFloatSum, 'it has a key')
      if (expected.length === 0 || question.isOrderedByFloatSum) continue

      const last = below(expected.length)
      const rest = expected.slice(last + 1)
      await assertAnswers(t, source, question, [['_after', whole.lines[last]]], rest)
      await assertAnswers(
        t,
        source,
        question,
        [
          ['offset', last + 1],
          ['limit', 3],
        ],
        rest.slice(0, 3),
      )
      if (rest.length > 0) resumed += 1
    }
    t.ok(resumed > 10, `${resumed} were resumed before their end`)
  })

  t.test(
    `on ${name}, aggregates of no rows are one row, and groups of none are none`,
    async (t) => {
      const select = 'count(),sum:big.sum(),median:price.median(),kinds:kind.count_distinct()'
      t.strictSame(await caller.lines(`${path}?select=${select}&id=lt.0`), [
        '{"count":0,"sum":null,"median":null,"kinds":0}',
      ])
      t.strictSame(await caller.lines(`${path}?select=shop,${select}&id=lt.0`), [])
    },
  )

  t.test(
    `on ${name}, a bucket of each unit starts where date_trunc says, in each zone`,
    async (t) => {
      for (const zone of ['UTC', ...ZONES]) {
        for (const unit of UNITS) {
          t.strictSame(
            await caller.lines(`${path}?select=start:at.trunc(${unit}),count()&_tz=${zone}`),
            await rowsOf(
              `select date_trunc('${unit}', at) as start, count(*) from sales group by 1 order by 1`,
              zone,
            ),
            `${unit} in ${zone}`,
          )
        }
      }
    },
  )

  t.test(
    `without groups, ${name} is ordered by an alias only where no column has its name`,
    async (t) => {
      t.strictSame(
        await caller.lines(`${path}?select=id,label:units::text&order=label.desc,id`),
        await database.oracle('select id, units::text as label from sales order by 2 desc, id'),
      )
      t.strictSame(
        await caller.lines(`${path}?select=id,shop:units&order=shop,id`),
        await database.oracle('select id, units as shop from sales order by sales.shop, id'),
      )
    },
  )
}

t.test('an aggregate that does not take a type names a cast that works', async (t) => {
  for (const [refused, cast] of [
    ['details.max()', 'details::text.max()'],
    ['details->>size.sum()', 'details->>size::numeric.sum()'],
  ]) {
    const { json } = await server.get(`/tables/sales${query({ select: refused })}`)
    t.match(json.hint, cast.slice(cast.indexOf('::')))
    t.equal((await server.get(`/tables/sales${query({ select: cast })}`)).status, 200)
  }
})
