import t from 'tap'
import { Received } from '../../dist/src/dashboard/data/received.js'
import { cellText } from '../../dist/src/dashboard/model/cell-text.js'
import { keepDigits } from '../../dist/src/dashboard/model/decimals.js'
import { questionOf, withItems } from '../../dist/src/dashboard/model/question.js'
import { sourcesOf } from '../../dist/src/dashboard/model/source.js'
import { withGroup } from '../../dist/src/dashboard/model/summary.js'
import { hashOf, requestOf, viewOf } from '../../dist/src/dashboard/view.js'
import { createDatabase } from '../support/database.js'
import { startServer } from '../support/server.js'

const database = await createDatabase(`
  create table people (id int primary key, name text, country text);
  create table sales (
    id int primary key, person_id int references people, units smallint, total numeric(9,2), doc jsonb);
  insert into people values (1, 'Chen', 'SG'), (2, 'Chen', 'SG');
  insert into sales (id, person_id, units, total)
    select n, n % 2 + 1, units, units
    from unnest('{-32768,-3,-2,0,2,3,1000,32767,null}'::int[]) with ordinality as given (units, n)`)
const server = await startServer(database)
const sales = sourcesOf((await server.get('/tables')).json, []).find(({ name }) => name === 'sales')
const ask = (query) => questionOf(sales, viewOf(`#/tables/sales?${query}`))
/** By way of the page's URL, as `rowstream export` gets it. */
const urlOf = (view) => requestOf(viewOf(hashOf(view)), server.origin)
const rowsOf = async (view) => (await fetch(urlOf(view))).json()

t.test('a typed number is compared as the number that it is', async (t) => {
  const operators = { eq: '=', not: 'is distinct from', gt: '>', gte: '>=', lt: '<', lte: '<=' }
  const numbers = ['2.5', '-2.5', '2.0', '2.', '-.5', '1,000', ' 3', '32767.5', '40000', '-40,000']
  for (const column of ['units', 'total']) {
    for (const [word, operator] of Object.entries(operators)) {
      for (const typed of numbers) {
        const { view } = ask(`select=id&_filter=${column}.${word}.${typed}`)
        const condition = `${column} ${operator} ${typed.replace(',', '')}`
        const expected = await database.rows(`select id from sales where ${condition} order by id`)
        t.strictSame(await rowsOf(view), expected, condition)
      }
    }
  }
  t.strictSame(await rowsOf(ask('select=units&_filter=units.oneof.2.5, 3').view), [{ units: 3 }])
  t.throws(() => urlOf(ask('_filter=units.gt.2,5').view), /"2,5" is not a number/)
  t.throws(() => urlOf(ask('_filter=units.oneof.1,000').view), /write 1,000 as 1000/)
})

t.test("a related row's name stands for that row, and its country does not", async (t) => {
  const groupsBy = async (column) => {
    const groups = withGroup(sales, [], { column, via: 'people' })
    return rowsOf(withItems(ask('select=count()'), [...groups, { aggregate: 'count' }]))
  }
  t.strictSame(await groupsBy('name'), [
    { people_name: 'Chen', person_id: 1, count: 4 },
    { people_name: 'Chen', person_id: 2, count: 5 },
  ])
  t.strictSame(await groupsBy('country'), [{ people_country: 'SG', count: 9 }])
})

t.test('a limit stays only with an order', async (t) => {
  const without = (order, place) => {
    const question = ask(`select=units,person_id,count(),sum:total.sum()&order=${order}&limit=3`)
    const { query } = withItems(question, question.items.toSpliced(place, 1))
    return [query.get('order'), query.get('limit')]
  }
  t.strictSame(without('sum.desc.nullslast', 3), ['count.desc.nullslast', '3'])
  t.strictSame(without('units.desc', 0), [null, null])
})

t.test('numbers keep their digits, and a mean loses only its padding', async (t) => {
  const json = '{"a":0.00000001,"b":{"x": [1.10, "a 1.10"], "1": 1e2},"c":"1.10","d":1.5}'
  const row = JSON.parse(json)
  keepDigits(row, json)
  t.strictSame(
    Object.values(row).map((value) => cellText(value, { kind: 'json' })),
    ['0.00000001', '{"x":[1.10,"a 1.10"],"1":1e2}', '1.10', '1.5'],
  )
  const float = { kind: 'number', type: 'double precision' }
  t.strictSame(
    [1e-8, -1.25e-7, 1e-300].map((value) => cellText(value, float)),
    ['0.00000001', '-0.000000125', '1e-300'],
  )
  const [mean] = ask('select=total.avg()').columns
  for (const [digits, text] of [
    ['128.0101130000000000', '128.010113'],
    ['1200.5000000000000000', '1,200.50'],
  ]) {
    const row = {}
    keepDigits(row, `{"avg":${digits}}`)
    t.equal(cellText(row.avg, mean), text)
  }
})

t.test('a live update replaces its row in the chart, also if the key is hidden', async (t) => {
  const { view } = ask('select=units')
  const received = new Received({ ...ask('select=units'), view: { ...view, live: true } })
  for (const [id, units] of [
    [1, 10],
    [2, 20],
    [2, 99],
    [2, 30],
  ]) {
    received.add([{ units, 'rowstream key 1': id }])
    t.equal(received.series.points('units').data[3].at(-1), units)
  }
  t.strictSame(received.series.points('units').data[3], [10, 30])
  t.throws(() => received.add([{ amount: 1, 'rowstream key 1': 3 }]), /columns have changed/)
})

t.test("a chart's legend does not round a row's value", async (t) => {
  const received = new Received(ask('select=id,total'))
  received.add([1e-8, 1234.56789, null].map((total, id) => ({ id, total })))
  t.strictSame(received.series.points('total').texts, ['0.00000001', '1,234.56789', ''])
})
