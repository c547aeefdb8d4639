import { type Kysely, sql } from 'kysely'

const CUSTOMERS = 5000
const PRODUCTS = 120
const ORDERS = 500_000
const STEP = 25_000

export type SeedProgress = (done: number, total: number) => void

/** Generated rows, the same in every installation. */
export async function seedShop(db: Kysely<unknown>, onProgress: SeedProgress): Promise<void> {
  await sql`select setseed(0.5)`.execute(db)
  await sql`
    insert into customers (name, email, country, joined_on)
    select (array['Ada', 'Björn', 'Chen', 'Dara', 'Émile', 'Farah', 'Gus', 'Hana', 'Iker', 'Jun', 'Kofi'])[1 + n % 11] || ' ' ||
        (array['Abbott', 'Baptiste', 'Costa', 'Dahl', 'Eze', 'Fujita', 'García', 'Haddad', 'Ivanov', 'Jansen', 'Kaya', 'Lund', 'O''Neil'])[1 + n % 13],
      'customer' || n || '@example.com', (array['US', 'US', 'DE', 'FR', 'JP', 'BR', 'GB'])[1 + floor(random() * 7)], date '2022-01-01' + (random() * 700)::int
    from generate_series(1, ${sql.lit(CUSTOMERS)}) as n`.execute(db)
  await sql`
    insert into products (name, category, price, tags)
    select (array['Oak', 'Steel', 'Linen', 'Copper', 'Slate', 'Wool', 'Glass', 'Cork'])[1 + n % 8] || ' ' ||
        (array['lamp', 'stool', 'tray', 'shelf', 'vase', 'clock', 'basket', 'mirror', 'bowl', 'hook', 'planter', 'rug', 'bench', 'jar', 'frame'])[1 + n % 15],
      (array['living', 'kitchen', 'office', 'garden'])[1 + n / 3 % 4], floor(8 + random() * 140) + 0.99, (array['new', 'sale', 'handmade'])[1 + n % 3 : 2 + n % 2]
    from generate_series(1, ${sql.lit(PRODUCTS)}) as n`.execute(db)
  for (let done = 0; done < ORDERS; done += STEP) {
    onProgress(done, ORDERS)
    await sql`
      insert into orders (customer_id, product_id, status, quantity, total, created_at, details)
      select 1 + floor(random() * ${sql.lit(CUSTOMERS)}), product_id,
        (array['paid', 'paid', 'paid', 'paid', 'shipped', 'shipped', 'pending', 'refunded'])[1 + floor(random() * 8)], quantity, quantity * price,
        timestamptz '2024-01-01 00:00+00' + (n + random()) * interval '2 minutes',
        jsonb_build_object('channel', (array['web', 'app', 'store'])[1 + floor(random() * 3)], 'gift', random() < 0.1)
      from (
        select n, 1 + floor(random() * ${sql.lit(PRODUCTS)})::int as product_id, 1 + floor(random() ^ 3 * (4 + 2 * sin(n / 20000.0)))::int as quantity
        from generate_series(${sql.lit(done)}, ${sql.lit(done + STEP - 1)}) as n
      ) as picks join products on products.id = product_id order by n`.execute(db)
  }
  // Constraints and indexes cost less once the rows are in.
  await sql`alter table orders add foreign key (customer_id) references customers, add foreign key (product_id) references products`.execute(db)
  await db.schema.createIndex('orders_created_at').on('orders').columns(['created_at', 'id']).execute()
  await db.schema.createIndex('orders_customer').on('orders').columns(['customer_id', 'id']).execute()
  await sql`analyze customers, products, orders`.execute(db)
  onProgress(ORDERS, ORDERS)
}
