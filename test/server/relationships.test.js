import { readFileSync } from 'node:fs'
import { Ajv } from 'ajv'
import t from 'tap'
import { createDatabase, roleName } from '../support/database.js'
import { bearerOf, SECRET, startServer } from '../support/server.js'

const clerk = roleName()
const database = await createDatabase(`
  ${readFileSync(new URL('../fixtures/relationships.sql', import.meta.url), 'utf8')}
  create role ${clerk};
  grant select on customers, addresses, products, authors to ${clerk};
  grant select (id, customer_id, billing_id) on orders to ${clerk};
  grant select (order_id) on lines to ${clerk};
  create function initial(customers) returns text language sql as 'select left($1.name, 1)';
  create function rating(customers) returns int language sql as 'select 1';
  revoke execute on function rating from public`)

async function listing({ get }, headers) {
  const { json } = await get('/tables', headers)
  return Object.fromEntries(json.map((table) => [table.name, table]))
}
const choices = ({ relationships }) =>
  relationships.map(({ name, cardinality }) => `${name} ${cardinality}`)
const computed = ({ computedColumns }) => computedColumns.map(({ name }) => name)

const server = await startServer(database)
const tables = await listing(server)

t.test('a foreign key is listed from both ends, under a name that picks only it', async (t) => {
  t.strictSame(choices(tables.orders), [
    'addresses!billing_id many-to-one',
    'addresses!shipping_id many-to-one',
    'customers many-to-one',
    'lines one-to-many',
    'products many-to-many',
  ])
  t.strictSame(tables.customers.relationships[0], {
    name: 'orders',
    table: 'orders',
    cardinality: 'one-to-many',
    constraint: 'orders_customer_id_fkey',
    columns: [{ from: 'id', to: 'customer_id' }],
    junction: null,
  })
  t.strictSame(choices(tables['odd,two']), [
    '"odd \\"one\\""!"a{b" many-to-one',
    '"odd \\"one\\""!"inner" many-to-one',
  ])
})

t.test('a unique foreign key is one-to-one, in whatever order its columns are', async (t) => {
  t.strictSame(choices(tables.profiles), ['customers one-to-one'])
  t.strictSame(choices(tables.shelves), ['books one-to-many', 'labels one-to-one'])
  t.strictSame(tables.books.relationships[0].columns, [
    { from: 'room', to: 'room' },
    { from: 'shelf', to: 'number' },
  ])
})

t.test('only a table with both foreign keys in its primary key is a junction', async (t) => {
  t.strictSame(choices(tables.products), [
    'lines one-to-many',
    'orders many-to-many',
    'reviews one-to-many',
  ])
  t.strictSame(tables.products.relationships[1], {
    name: 'orders',
    table: 'orders',
    cardinality: 'many-to-many',
    constraint: 'lines_product_id_fkey',
    columns: [{ from: 'id', to: 'product_id' }],
    junction: {
      table: 'lines',
      constraint: 'lines_order_id_fkey',
      columns: [{ from: 'order_id', to: 'id' }],
    },
  })
})

t.test('a self-reference leads up by its column, and down by its table', async (t) => {
  t.strictSame(choices(tables.staff), [
    'friends!a one-to-many',
    'friends!b one-to-many',
    'boss_id many-to-one',
    'mentor_id many-to-one',
    'successor_id one-to-one',
    'staff!boss_id one-to-many',
    'staff!mentor_id one-to-many',
    'staff!successor_id one-to-one',
  ])
})

t.test('partitions do not repeat the foreign keys of their tables', async (t) => {
  const copies = await database.value(
    "select count(*)::int from pg_constraint where contype = 'f' and conparentid <> 0",
  )
  t.ok(copies >= 4)
  t.strictSame(choices(tables.sites), ['visits one-to-many'])
  t.strictSame(choices(tables.visits), ['sites many-to-one'])
})

t.test('views have the relationships of the columns that they copy', async (t) => {
  t.strictSame(choices(tables.posts), [
    'authors many-to-one',
    'taggings one-to-many',
    'tags many-to-many',
  ])
  t.strictSame(choices(tables.tags), ['posts many-to-many', 'taggings one-to-many'])
  t.strictSame(choices(tables.authors), ['posts one-to-many'])
  t.strictSame(tables.authors.relationships[0].columns, [{ from: 'author', to: 'written_by' }])
  for (const view of ['shifted', 'doubled', 'nested', 'circle']) {
    t.strictSame(tables[view].relationships, [], view)
  }
})

t.test('a table behind a view is not named, even by its constraints', async (t) => {
  t.notMatch(JSON.stringify(tables), /secret|private/)
})

t.test('a relationship needs all of its tables on the allow-list', async (t) => {
  const few = await listing(
    await startServer(database, { table: ['orders', 'public.customers', 'products'] }),
  )
  t.strictSame(choices(few.orders), ['customers many-to-one'])
  t.strictSame(choices(few.products), [])
  t.notMatch(JSON.stringify(few), /lines|addresses|profiles|reviews/)
})

t.test('a role is shown only what it may join and execute', async (t) => {
  const guarded = await startServer(database, { 'jwt-secret': SECRET })
  const seen = await listing(guarded, await bearerOf({ role: clerk }))
  t.strictSame(choices(seen.orders), [
    'addresses many-to-one',
    'customers many-to-one',
    'lines one-to-many',
  ])
  t.strictSame(choices(seen.authors), [])
  t.strictSame(computed(tables.customers), ['initial', 'rating'])
  t.strictSame(computed(seen.customers), ['initial'])
  t.strictSame(computed(seen.orders), [], 'a part of the row is not enough')
})

t.test(
  'a computed column is a function beside its table, of the row, with one value',
  async (t) => {
    t.strictSame(tables.orders.computedColumns, [
      { name: 'with_tax', type: 'amount', baseType: 'numeric', json: 'number', nullable: true },
    ])
    t.strictSame(computed(tables.authors), ['shout'])
  },
)

t.test('the OpenAPI document describes every field of the listing', async (t) => {
  const { json } = await server.get('/openapi.json')
  const { schema } = json.paths['/tables'].get.responses[200].content['application/json']
  const ajv = new Ajv({ allowUnionTypes: true })
  t.ok(ajv.validate(schema, Object.values(tables)), ajv.errorsText())
  t.strictSame(schema.items.required, Object.keys(tables.orders))
})
