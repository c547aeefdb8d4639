// A schema with every kind of relationship, and a description of it to draw requests from.
// Every foreign key that may be NULL is so in some rows, and every parent table has childless rows.

export const SCHEMA = `
  create table regions (code text primary key, name text not null, parent_code text references regions);
  insert into regions select 'r' || n, 'Region ' || n, case when n > 2 then 'r' || n / 3 end from generate_series(1, 9) n;

  create table customers (
    id int primary key, name text, region_code text references regions, balance numeric(32, 4),
    score float8, vip bool, joined timestamptz not null, profile jsonb, tags text[]);
  insert into customers select n,
      (array['Ada', 'Björn', 'O''Neil', 'Li, Wei', 'say "hi"', e'two\\nlines', null])[1 + n % 7],
      'r' || nullif(n % 8, 0), nullif(n % 6, 0) * 1234567890123456789012.3456, nullif(n % 5, 0) * 0.25,
      nullif(n % 3, 2) = 0, timestamptz '2024-02-27 22:30:00.000123Z' + n * interval '9 hours',
      case when n % 9 > 0 then jsonb_build_object('tier', n % 3, 'new!', n % 2 = 0, 'id', 9007199254740993 + n, 'likes', array[jsonb_build_object('music', 'jazz ' || n % 4)]) end,
      (array['a', 'b c', null])[1 : n % 4]
    from generate_series(1, 24) n;
  create function greeting(customers) returns text language sql immutable as $$ select 'Dear ' || $1.name $$;

  create table passports (customer_id int primary key references customers, serial text not null, expires date);
  insert into passports select n, 'P' || n % 5, date '2030-01-01' + nullif(n % 4, 0) from generate_series(1, 24) n where n % 3 > 0;

  create table lockers (id int primary key, owner_id int unique references customers, floor int2);
  insert into lockers select n, case when n % 4 > 0 then 20 - n end, nullif(n % 3, 0) from generate_series(1, 16) n;

  create table addresses (id int primary key, city text, "Post Code" text);
  insert into addresses select n, (array['Oslo', 'Lima', 'Pune', null])[1 + n % 4], 'Z' || n % 3 from generate_series(1, 10) n;

  create table orders (
    id int8 primary key, customer_id int references customers, status text, total numeric(12, 2), placed timestamptz,
    billing_id int constraint billing references addresses, shipping_id int constraint shipping references addresses);
  insert into orders select 9007199254740992 + n * 37 % 61, nullif(n * 7 % 20, 0), (array['paid', 'paid', 'sent', 'open', null])[1 + n % 5],
      nullif(n % 13, 0) * 10.5, timestamptz '2024-01-01Z' + nullif(n % 17, 0) * interval '11 hours', nullif(n % 9, 0), nullif(n % 7, 0)
    from generate_series(1, 60) n;
  create function gross(orders) returns numeric language sql immutable as $$ select $1.total * 1.25 $$;

  create table products (id int primary key, title text not null, price numeric(8, 2));
  insert into products select n, 'Thing ' || n % 8, nullif(n % 5, 0) * 3.1 from generate_series(1, 12) n;

  create table order_lines (order_id int8 references orders, product_id int references products, quantity int, primary key (order_id, product_id));
  insert into order_lines select o.id, p.id, nullif((o.id + p.id) % 4, 0) from orders o, products p
    where o.id % 6 > 0 and p.id < 12 and (o.id + p.id * 3) % 5 = 0 order by p.id desc;

  create table depots (country text, number int, area int, primary key (country, number));
  insert into depots select country, n, nullif(n, 2) * 100 from unnest(array['no', 'de']) country, generate_series(1, 4) n;

  create table shelves (
    id int primary key, depot_number int, depot_country text, width int,
    constraint stands_in foreign key (depot_number, depot_country) references depots (number, country));
  insert into shelves select 21 - n, nullif(n % 4, 0), (array['no', 'de', 'no', 'de', null])[1 + n % 5], n % 6 from generate_series(1, 20) n;

  create table stock (
    country text, number int, product_id int references products, units int8,
    primary key (country, number, product_id), foreign key (country, number) references depots);
  insert into stock select country, number, id, 9000000000000000000 + id from depots, products where number < 4 and (id + number + ascii(country) / 10) % 3 = 0;

  create table visits (id int, day date, customer_id int references customers, pages int, primary key (id, day)) partition by range (day);
  create table visits_early partition of visits for values from (minvalue) to ('2024-01-03');
  create table visits_late partition of visits default;
  insert into visits select n / 2, date '2024-01-01' + n % 5, nullif(n % 14, 0), nullif(n % 6, 0) from generate_series(1, 40) n;

  create table remarks (id int primary key, visit_id int, visit_day date, body text, foreign key (visit_id, visit_day) references visits);
  insert into remarks select row_number() over (), nullif(id, 3), day, 'Remark ' || n from visits, generate_series(1, 2) n where id % 3 = 0;

  create view paid as select id as number, customer_id as buyer_id, total from orders where status = 'paid';
  create view people as select id as person_id, name, region_code from customers where id % 5 > 0`

/**
 * `names` are the ways to write the relationship in `select`, and `kinds` what is special about it.
 * A `!` in a name begins a hint.
 */
const one = (table, names, ...kinds) => ({ table, names, kinds, many: false })
const many = (table, names, ...kinds) => ({ table, names, kinds, many: true })

const [TO_ONE, ONE_TO_ONE, TO_MANY, MANY_TO_MANY] = [
  'many-to-one',
  'one-to-one',
  'one-to-many',
  'many-to-many',
]
const [COMPOSITE, SELF, TWO_KEYS, PARTITIONED, VIEW] = [
  'composite key',
  'self-reference',
  'two keys to one table',
  'partitioned table',
  'view',
]

/** `fields` maps what can be selected, filtered and ordered by to its sort of value. */
export const TABLES = {
  regions: {
    key: ['code'],
    fields: { code: 'text', name: 'text', parent_code: 'text' },
    relationships: [
      one('regions', ['parent_code'], TO_ONE, SELF),
      many('regions', ['regions', 'regions!parent_code'], TO_MANY, SELF),
      many('customers', ['customers', 'customers!region_code'], TO_MANY),
      many('people', ['people'], TO_MANY, VIEW),
    ],
  },
  customers: {
    key: ['id'],
    fields: {
      id: 'number',
      name: 'text',
      region_code: 'text',
      balance: 'number',
      score: 'number',
      vip: 'boolean',
      joined: 'time',
      profile: 'other',
      tags: 'other',
      'profile->>tier': 'text',
      'profile->>new!': 'text',
      'profile->id': 'other',
      // PostgREST takes an index for a key if a parenthesis follows it, so no path ends with one.
      'profile->likes->0->>music': 'text',
      greeting: 'text',
    },
    computed: ['greeting'],
    relationships: [
      one('regions', ['regions', 'region_code', 'customers_region_code_fkey'], TO_ONE),
      one('passports', ['passports'], ONE_TO_ONE),
      one('lockers', ['lockers', 'lockers!owner_id'], ONE_TO_ONE),
      many('orders', ['orders', 'orders!customer_id', 'orders!orders_customer_id_fkey'], TO_MANY),
      many('visits', ['visits'], TO_MANY, PARTITIONED),
      many('paid', ['paid', 'paid!buyer_id'], TO_MANY, VIEW),
    ],
  },
  passports: {
    key: ['customer_id'],
    fields: { customer_id: 'number', serial: 'text', expires: 'time' },
    relationships: [
      one('customers', ['customers'], ONE_TO_ONE),
      one('people', ['people'], ONE_TO_ONE, VIEW),
    ],
  },
  lockers: {
    key: ['id'],
    fields: { id: 'number', owner_id: 'number', floor: 'number' },
    relationships: [one('customers', ['customers', 'owner_id'], ONE_TO_ONE)],
  },
  addresses: {
    key: ['id'],
    fields: { id: 'number', city: 'text', '"Post Code"': 'text' },
    relationships: [
      many('orders', ['orders!billing', 'orders!billing_id'], TO_MANY, TWO_KEYS),
      many('orders', ['orders!shipping', 'shipping'], TO_MANY, TWO_KEYS),
    ],
  },
  orders: {
    key: ['id'],
    fields: {
      id: 'number',
      customer_id: 'number',
      status: 'text',
      total: 'number',
      placed: 'time',
      gross: 'number',
    },
    computed: ['gross'],
    relationships: [
      one('customers', ['customers', 'customer_id', 'customers!customer_id'], TO_ONE),
      one('addresses', ['addresses!billing', 'billing', 'billing_id'], TO_ONE, TWO_KEYS),
      one('addresses', ['addresses!shipping_id', 'shipping'], TO_ONE, TWO_KEYS),
      one('people', ['people'], TO_ONE, VIEW),
      many('order_lines', ['order_lines'], TO_MANY),
      many('products', ['products', 'products!order_lines'], MANY_TO_MANY),
    ],
  },
  products: {
    key: ['id'],
    fields: { id: 'number', title: 'text', price: 'number' },
    relationships: [
      many('order_lines', ['order_lines'], TO_MANY),
      many('orders', ['orders'], MANY_TO_MANY),
      many('paid', ['paid'], MANY_TO_MANY, VIEW),
      many('depots', ['depots', 'depots!stock'], MANY_TO_MANY, COMPOSITE),
    ],
  },
  order_lines: {
    key: ['order_id', 'product_id'],
    fields: { order_id: 'number', product_id: 'number', quantity: 'number' },
    relationships: [one('orders', ['orders'], TO_ONE), one('products', ['products'], TO_ONE)],
  },
  depots: {
    key: ['country', 'number'],
    fields: { country: 'text', number: 'number', area: 'number' },
    relationships: [
      many('shelves', ['shelves', 'shelves!stands_in'], TO_MANY, COMPOSITE),
      many('stock', ['stock'], TO_MANY, COMPOSITE),
      many('products', ['products'], MANY_TO_MANY, COMPOSITE),
    ],
  },
  shelves: {
    key: ['id'],
    fields: { id: 'number', depot_number: 'number', depot_country: 'text', width: 'number' },
    relationships: [one('depots', ['depots', 'stands_in'], TO_ONE, COMPOSITE)],
  },
  stock: {
    key: ['country', 'number', 'product_id'],
    fields: { country: 'text', number: 'number', units: 'number' },
    relationships: [
      one('depots', ['depots'], TO_ONE, COMPOSITE),
      one('products', ['products'], TO_ONE),
    ],
  },
  visits: {
    key: ['id', 'day'],
    fields: { id: 'number', day: 'time', pages: 'number' },
    relationships: [
      one('customers', ['customers'], TO_ONE, PARTITIONED),
      many('remarks', ['remarks'], TO_MANY, PARTITIONED, COMPOSITE),
    ],
  },
  remarks: {
    key: ['id'],
    fields: { id: 'number', visit_id: 'number', body: 'text' },
    relationships: [one('visits', ['visits'], TO_ONE, PARTITIONED, COMPOSITE)],
  },
  paid: {
    key: ['number'],
    isView: true,
    fields: { number: 'number', buyer_id: 'number', total: 'number' },
    relationships: [
      one('customers', ['customers', 'customers!buyer_id'], TO_ONE, VIEW),
      one('people', ['people'], TO_ONE, VIEW),
      many('order_lines', ['order_lines'], TO_MANY, VIEW),
      many('products', ['products'], MANY_TO_MANY, VIEW),
    ],
  },
  people: {
    key: ['person_id'],
    isView: true,
    fields: { person_id: 'number', name: 'text', region_code: 'text' },
    relationships: [
      one('regions', ['regions'], TO_ONE, VIEW),
      one('passports', ['passports'], ONE_TO_ONE, VIEW),
      many('orders', ['orders'], TO_MANY, VIEW),
      many('paid', ['paid'], TO_MANY, VIEW),
    ],
  },
}

/** For each table its columns' names, and for each of its fields the values that occur, as text. */
export async function readSamples(database) {
  const samples = {}
  for (const [name, { fields }] of Object.entries(TABLES)) {
    const values = {}
    for (const field of Object.keys(fields)) {
      const sql = `t.${field.replace(/(?<=>)[a-z!]+/g, "'$&'")}`
      values[field] = await database.column(
        `select distinct (${sql})::text from ${name} t where ${sql} is not null order by 1`,
      )
    }
    const { fields: columns } = await database.pool.query(`select * from ${name} limit 0`)
    samples[name] = { values, columns: columns.map((column) => column.name) }
  }
  return samples
}
