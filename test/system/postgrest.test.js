import { PostgrestClient } from '@supabase/postgrest-js'
import t from 'tap'
import { atEnd, createDatabase } from '../support/database.js'
import { NDJSON } from '../support/http.js'
import { seeded } from '../support/seeded.js'
import { startServer } from '../support/server.js'
import { drawRequest, FEATURES, GROUPS_PREFIX } from './postgrest-requests.js'
import { readSamples, SCHEMA, TABLES } from './postgrest-schema.js'
import { startPostgrest } from './postgrest-server.js'

const SEED = Number(process.env.SEED ?? 14)
const REQUESTS = 1200
/** How many answers with rows each feature must have been part of. */
const LEAST_PER_FEATURE = 5
const SHOWN_DISAGREEMENTS = 8

const database = await createDatabase(SCHEMA)
const rowstream = await startServer(database)
const postgrest = await startPostgrest(database.url)
atEnd(postgrest.stop)
const samples = await readSamples(database)

const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g
/** Keeps each number as its digits, so that 1.50 is not 1.5 and nothing is rounded. */
function parseKeepingDigits(json) {
  const wrapped = (token) => (token.startsWith('"') ? token : `{"digits":"${token}"}`)
  return JSON.parse(json.replace(STRING_OR_NUMBER, wrapped))
}

/** The same text for equal values. An object's keys have no order, nor have unordered groups. */
function canonical(value, isUnordered = false) {
  if (value === null || typeof value !== 'object') return JSON.stringify(value)
  if (Array.isArray(value)) {
    const items = value.map((item) => canonical(item))
    return `[${isUnordered ? items.sort() : items}]`
  }
  const member = (key) => `"${key}":${canonical(value[key], key.startsWith(GROUPS_PREFIX))}`
  return `{${Object.keys(value).sort().map(member)}}`
}

/** What a response says, apart from the differences that docs/querying.md lists. */
function outcomeOf(response, { headers, hasUnorderedGroups }) {
  const { status, text, complete } = response
  // Rowstream answers 200 where PostgREST has 206, and no rows where it has 416.
  if (status === 416) return { status: 200, body: '[]', isPastTheEnd: true }
  if (status === 406) return { status, code: response.json.code }
  if (status !== 200 && status !== 206) return { status, error: text }
  if (!complete) return { status, broken: text }
  return {
    status: 200,
    body: canonical(parseKeepingDigits(text), hasUnorderedGroups),
    range: headers.prefer ? response.headers['content-range'] : undefined,
    // The two name the array's media type differently.
    type: headers.accept?.includes('array') ? undefined : response.headers['content-type'],
  }
}

/** Where its total is not that of the rows that it would send, those rows are counted instead. */
async function askPostgrest({ postgrestPath, unlimitedPath, wouldBeMiscounted, headers }) {
  const { prefer, ...uncounted } = headers
  if (!prefer || !wouldBeMiscounted) return postgrest.get(postgrestPath, headers)
  const response = await postgrest.get(postgrestPath, uncounted)
  const total = (await postgrest.get(unlimitedPath)).json.length
  response.headers['content-range'] &&= response.headers['content-range'].replace(/\*$/, total)
  return response
}

function agree(ours, theirs) {
  if (theirs.error) return false
  if (theirs.isPastTheEnd) return ours.body === theirs.body
  return JSON.stringify(ours) === JSON.stringify(theirs)
}

t.test('random requests get the answers that PostgREST gives', async (t) => {
  const random = seeded(SEED)
  const kinds = Object.values(TABLES).flatMap(({ relationships }) =>
    relationships.flatMap(({ kinds }) => kinds),
  )
  const uses = Object.fromEntries([...FEATURES, ...kinds].map((feature) => [feature, 0]))
  const disagreements = []
  let withRows = 0

  for (let sent = 0; sent < REQUESTS; sent++) {
    const request = drawRequest(random, samples)
    const { path, headers, features } = request
    const responses = await Promise.all([
      rowstream.get(`/tables${path}`, headers),
      askPostgrest(request),
    ])
    const [ours, theirs] = responses.map((response) => outcomeOf(response, request))
    if (!agree(ours, theirs)) {
      disagreements.push({ path: decodeURIComponent(path), headers, ours, theirs })
    } else if (ours.status === 200 && ours.body !== '[]') {
      withRows += 1
      for (const feature of features) uses[feature] += 1
    }
  }

  const shortest = disagreements.toSorted((a, b) => a.path.length - b.path.length)
  t.equal(disagreements.length, 0, 'disagreements', {
    shortest: shortest.slice(0, SHOWN_DISAGREEMENTS),
  })
  t.ok(withRows > 0.8 * REQUESTS, `${withRows} of ${REQUESTS} answers had rows`)
  for (const [feature, count] of Object.entries(uses))
    t.ok(count >= LEAST_PER_FEATURE, `${feature}: ${count}`)
})

t.test('such requests can be resumed after any row, and read in parts', async (t) => {
  const random = seeded(SEED + 1)
  let [resumed, split] = [0, 0]
  for (let sent = 0; sent < 200; sent++) {
    const { unlimitedPath } = drawRequest(random, samples)
    const path = `/tables${unlimitedPath}`
    const { lines, headers } = await rowstream.get(path, NDJSON)

    const parts = (await rowstream.get(path.replace('?', '/parts?n=3&'))).json
    const joined = []
    for (const part of parts) joined.push(...(await rowstream.lines(part)))
    t.strictSame(joined, lines, `the parts of ${path}`)
    if (parts.length > 1) split += 1

    if (!headers['rowstream-key'] || lines.length < 2) continue
    const last = random.below(lines.length - 1)
    const key = JSON.parse(headers['rowstream-key'])
    const rest = await rowstream.lines(`${path}&_after=${encodeURIComponent(lines[last])}`)
    t.strictSame(rest, lines.slice(last + 1), `${path} after row ${last}, by ${key}`)
    resumed += 1
  }
  t.ok(resumed > 30, `${resumed} were resumed`)
  t.ok(split > 30, `${split} were split`)
})

t.test('spellings that are not drawn get the same answers too', async (t) => {
  const PATHS = [
    '/orders?select=id,buyer:customers(name)&customers.name=eq.Ada&order=id',
    '/customers?select=orders()&order=id',
    '/orders?select=status,...customers(count())&order=status',
    '/orders?select=id,buyer:customer_id(name)&buyer.name=eq.Ada&customer_id=is.null&order=id',
    '/orders?select=id,customer_id(name)&customer_id.name=eq.Ada&customer_id=is.null&order=id',
    '/customers?select=id,orders(count)&orders.status=eq.paid&order=id',
    '/customers?select=id,orders(*)&orders.limit=0&order=id',
    '/customers?select=id,"orders"("id")&orders.order=id&order=id',
    '/customers?select=id, orders( id, total )&orders.order=id&order=id',
    '/customers?select=id&or=( id.eq.1 , id.in.( 2, 3 ) )&order=id',
    '/customers?select=profile->>tier.max(),profile->id::numeric.sum()',
    '/orders?select=id,customers(count())&order=id',
    '/orders?select=id,customers(profile)&order=customers(profile->>tier).desc,id',
    '/orders?select=customer_id,total.sum(),customers(name)&order=customer_id',
  ]
  for (const path of PATHS.map(encodeURI)) {
    const theirs = outcomeOf(await postgrest.get(path), { headers: {} })
    const ours = outcomeOf(await rowstream.get(`/tables${path}`), { headers: {} })
    t.equal(theirs.status, 200, path)
    t.strictSame(ours, theirs, path)
  }
})

t.test('what PostgREST finds ambiguous or missing is refused, with the choices', async (t) => {
  const ambiguous = '/orders?select=id,addresses(city)'
  t.equal((await postgrest.get(ambiguous)).status, 300)
  const refusal = await rowstream.get(`/tables${ambiguous}`)
  t.equal(refusal.status, 400)
  t.match(refusal.text, /billing.*shipping/)

  for (const path of [
    '/orders?select=id,depots(area)',
    '/orders?select=id,customers!billing(name)',
    '/orders?select=id,customers(nothing)',
    '/orders?select=id&customers.name=eq.Ada',
    '/customers?select=id,orders(total)&order=orders(total)',
  ]) {
    t.equal((await postgrest.get(path)).status, 400, path)
    t.equal((await rowstream.get(`/tables${path}`)).status, 400, path)
  }
})

t.test(
  'a spread of many rows, which this PostgREST lacks, makes an array of each column',
  async (t) => {
    const arrayOf = (column, rows) =>
      `(select coalesce(json_agg(${column}), '[]') from (${rows}) as r)`
    const orders = (rest = 'order by id') => `select * from orders where customer_id = c.id ${rest}`
    const topPaid = orders("and status = 'paid' order by total desc, id limit 2")
    const products = `select p.* from products p join order_lines l on l.product_id = p.id
    where l.order_id = o.id order by p.id`
    const billed = `select o.id, a.city from orders o left join addresses a on a.id = o.billing_id
    where customer_id = c.id order by o.id`
    const CASES = {
      '/customers?select=id,...orders(numbers:id,total)': `
      select id, ${arrayOf('r.id', orders())} as numbers, ${arrayOf('total', orders())} as total
      from customers c order by id`,
      '/customers?select=id,...orders(total,placed)&orders.status=eq.paid&orders.order=total.desc&orders.limit=2': `
      select id, ${arrayOf('total', topPaid)} as total, ${arrayOf('placed', topPaid)} as placed
      from customers c order by id`,
      '/customers?select=id,...orders(count(),total.sum())': `
      select c.id, count(o.id), sum(total) from customers c left join orders o on customer_id = c.id
      group by 1 order by 1`,
      '/customers?select=id,...orders!inner(status)': `
      select id, ${arrayOf('status', orders())} as status
      from customers c where exists (${orders()}) order by id`,
      '/orders?select=id,...products(title,price)': `
      select id, ${arrayOf('title', products)} as title, ${arrayOf('price', products)} as price
      from orders o order by id`,
      '/customers?select=id,...orders(numbers:id,...billing(city))': `
      select id, ${arrayOf('r.id', billed)} as numbers, ${arrayOf('city', billed)} as city
      from customers c order by id`,
    }
    const exact = (lines) => lines.map((line) => canonical(parseKeepingDigits(line)))
    for (const [path, sql] of Object.entries(CASES)) {
      t.equal((await postgrest.get(path)).status, 400, path)
      t.strictSame(
        exact(await rowstream.lines(`/tables${path}`)),
        exact(await database.oracle(sql)),
        path,
      )
    }
  },
)

t.test('postgrest-js gets the same from both through its embedding calls', async (t) => {
  const ofOrders = { referencedTable: 'orders' }
  const customers = (client, select, options) =>
    client.from('customers').select(select, options).order('id').order('id', ofOrders)
  const CALLS = {
    'a to-one embed': (client) =>
      client.from('orders').select('total, customers ( name )').order('id'),
    'nested embeds': (client) =>
      customers(client, 'name, orders ( total, products ( title ) )').order('id', {
        referencedTable: 'orders.products',
      }),
    'aliases and hints': (client) =>
      client
        .from('orders')
        .select('from:addresses!billing(city), to:shipping_id(city)')
        .order('id'),
    'a filter on embedded rows': (client) =>
      customers(client, 'name, orders(total)').eq('orders.status', 'paid'),
    'or() on embedded rows': (client) =>
      customers(client, 'name, orders(total)').or('total.gt.90, status.eq.open', ofOrders),
    'order() and limit() on embedded rows': (client) =>
      client
        .from('customers')
        .select('name, orders(total)')
        .order('id')
        .order('total', { ...ofOrders, ascending: false, nullsFirst: false })
        .order('id', ofOrders)
        .limit(2, ofOrders),
    'range() on embedded rows': (client) =>
      customers(client, 'name, orders(total)').range(1, 2, ofOrders),
    'an inner join with a count': (client) =>
      customers(client, 'name, orders!inner(total)', { count: 'exact' })
        .gt('orders.total', 100)
        .range(1, 4),
    'only a count': (client) =>
      customers(client, 'orders!inner(total)', { count: 'exact', head: true }),
    'rows without embedded rows': (client) =>
      customers(client, 'name, orders(total)').is('orders', null),
    'an order by a to-one column': (client) =>
      client
        .from('orders')
        .select('total, customers(name)')
        .order('customers(name)', { ascending: false })
        .order('id'),
    'a count of embedded rows': (client) =>
      client.from('customers').select('name, orders(count)').order('id'),
    'a spread': (client) => client.from('orders').select('total, ...customers(name)').order('id'),
    aggregates: (client) =>
      client.from('orders').select('status, revenue:total.sum(), count()').order('status'),
    'single()': (client) => customers(client, 'name, orders(total)').eq('id', 7).single(),
  }
  const answerOf = async (call, url) => {
    const { data, count, error } = await call(new PostgrestClient(url))
    return { data, count, error }
  }
  for (const [name, call] of Object.entries(CALLS)) {
    const theirs = await answerOf(call, postgrest.origin)
    t.equal(theirs.error, null, name)
    t.ok(theirs.count > 0 || Object.keys(theirs.data).length > 0, `${name} finds something`)
    t.strictSame(await answerOf(call, `${rowstream.origin}/tables`), theirs, name)
  }
})
