import { readFileSync } from 'node:fs'
import t from 'tap'
import { chooseRelationship } from '../../dist/db/catalog/choose-relationship.js'
import { Databases } from '../../dist/db/connection/databases.js'
import { Scope } from '../../dist/db/catalog/scope.js'
import { atEnd, createDatabase } from '../support/database.js'
import { withoutIcu } from '../support/icu.js'

const database = await createDatabase(`
  ${readFileSync(new URL('../fixtures/relationships.sql', import.meta.url), 'utf8')}
  create schema extensions;
  create extension citext schema extensions;
  create type private.mood as enum ('sad', 'glad');
  create domain code as varchar(3);
  create domain pair as int[];

  create table deferred (id int unique deferrable references customers);
  create table animals (id int primary key);
  create table dogs () inherits (animals);
  create table collars (animal_id int references animals);
  create view customer_names as select id, name from customers;
  create table bookmarks (room int, number int, next int, primary key (room, number),
    constraint onward foreign key (room, next) references bookmarks)`)
const databases = new Databases({ connectionString: database.url }, [], {})
atEnd(() => databases.end())
const scope = new Scope(databases, { schema: 'public' })
const executor = scope.primary()

async function choose(origin, text) {
  const [name, hint] = text.split('!')
  const all = await scope.relationships(executor, await scope.table(executor, origin))
  return chooseRelationship(origin, all, { name, hint, place: { label: 'select', text, at: 0 } })
}

/** The parent's type and values, and the child's. Each child matches the parent in its place. */
const KEY_TYPES = {
  citext: ['extensions.citext', ['Ann', 'Bo'], 'extensions.citext', ['ANN', 'bo']],
  enum: ['private.mood', ['sad', 'glad'], 'private.mood', ['sad', 'glad']],
  widths: ['int8', [1, 2 ** 32 + 1], 'int2', [1]],
  numeric: ['numeric', ['1.0', '2.00'], 'int', [1, 2]],
  domain: ['code', ['a', 'b'], 'text', ['a', 'b']],
  array: ['pair', ['{1,2}', '{2,1}'], 'pair', ['{1,2}', '{2,1}']],
  padded: ['char(3)', ['ab', 'ac'], 'varchar', ['ab ', 'ac']],
  collations: ['text collate "C"', ['a', 'A'], 'text collate "POSIX"', ['a', 'A']],
  caseless: ['text collate caseless', ['a', 'b'], 'text collate caseless', ['A', 'B']],
}
const major = await database.value("select current_setting('server_version_num')::int / 10000")
// PostgreSQL 18 refuses such a key.
if (major < 18) KEY_TYPES.mixed = ['text collate caseless', ['a'], 'text collate "C"', ['A']]
const noIcu = await withoutIcu()
if (!noIcu)
  await database.rows(
    "create collation caseless (provider = icu, locale = '@colStrength=secondary', deterministic = false)",
  )

for (const [kind, [parentType, parents, childType, children]] of Object.entries(KEY_TYPES)) {
  const skip = parentType.includes('caseless') && noIcu
  t.test(`a join finds the rows that its foreign key accepted: ${kind}`, { skip }, async (t) => {
    const [parent, child] = [`${kind}_parent`, `${kind}_child`]
    const rows = (values) => values.map((value, place) => `(${place}, '${value}')`).join()
    await database.rows(`
      create table ${parent} (place int, key ${parentType} primary key);
      create table ${child} (place int, key ${childType} references ${parent});
      insert into ${parent} values ${rows(parents)};
      insert into ${child} values ${rows(children)}`)
    for (const [from, to] of [
      [child, parent],
      [parent, child],
    ]) {
      const { hops, provenSingle } = await choose(from, to)
      t.strictSame(
        await database.column(
          `select array[a.place, b.place] from ${from} a join ${to} b on ${hops[0].on('a', 'b')} order by 1`,
        ),
        children.map((_, place) => [place, place]),
      )
      t.equal(provenSingle, to === parent)
    }
  })
}

t.test('a single row is promised only where an index guarantees it', async (t) => {
  await database.rows(`
    create table readings (value float8 primary key);
    create table roundings (value int8 unique references readings);
    insert into readings values (2 ^ 53);
    insert into roundings values (9007199254740992), (9007199254740993)`)
  for (const [origin, name, proven] of [
    ['orders', 'customers', true],
    ['customers', 'profiles', true],
    ['visits', 'sites', true],
    ['shelves', 'labels', true],
    ['customers', 'orders', false],
    ['orders', 'products', false],
    ['orders', 'customer_names', false],
    ['customers', 'deferred', false],
    ['collars', 'animals', false],
    ['readings', 'roundings', false],
  ]) {
    t.equal((await choose(origin, name)).provenSingle, proven, `${origin} to ${name}`)
  }
})

t.test('a name and a hint may each be a table, a constraint or a column', async (t) => {
  for (const [origin, text, expected] of [
    ['orders', 'customer_id', 'customers orders_customer_id_fkey many-to-one'],
    ['orders', 'orders_customer_id_fkey', 'customers orders_customer_id_fkey many-to-one'],
    ['orders', 'customers!id', 'customers orders_customer_id_fkey many-to-one'],
    ['orders', 'addresses!orders_billing_id_fkey', 'addresses orders_billing_id_fkey many-to-one'],
    ['addresses', 'orders!shipping_id', 'orders orders_shipping_id_fkey one-to-many'],
    ['orders', 'products!lines', 'products lines_order_id_fkey many-to-many'],
    ['staff', 'boss_id', 'staff staff_boss_id_fkey many-to-one'],
    ['staff', 'staff!boss_id', 'staff staff_boss_id_fkey one-to-many'],
    ['bookmarks', 'onward', 'bookmarks onward many-to-one'],
    ['bookmarks', 'bookmarks', 'bookmarks onward one-to-many'],
  ]) {
    const { table, hops, cardinality } = await choose(origin, text)
    t.equal(`${table} ${hops[0].constraint} ${cardinality}`, expected, text)
  }
})

t.test('an ambiguous or unknown name is refused with the choices', async (t) => {
  await t.rejects(choose('orders', 'addresses'), {
    code: 'AMBIGUOUS_RELATIONSHIP',
    hint: 'Write one of: addresses!billing_id (many-to-one), addresses!shipping_id (many-to-one).',
  })
  await t.rejects(choose('lines', 'orders!nothing'), {
    code: 'UNKNOWN_RELATIONSHIP',
    message: /"lines" has no relationship "orders!nothing"/,
    hint: 'Its relationships are: orders (many-to-one), products (many-to-one).',
  })
})
