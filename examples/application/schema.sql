-- Two customers with 150,000 made-up orders each, and a role that sees only one customer's orders.
create table customers (
  id int primary key,
  name text not null,
  token text not null unique
);
insert into customers values (1, 'Ada', 'ada-token'), (2, 'Grace', 'grace-token');

create table orders (
  id int primary key,
  customer_id int not null references customers,
  product text not null,
  price_cents int not null,
  placed_at timestamptz not null
);
insert into orders
select
  n,
  1 + n % 2,
  (array['Tea', 'Coffee', 'Cocoa', 'Biscuits', 'Honey'])[1 + n % 5],
  250 + n * 37 % 2000,
  timestamptz '2025-01-01 00:00+00' + n * interval '1 minute'
from generate_series(1, 300000) as n;
create index on orders (customer_id, placed_at, id);
analyze customers, orders;

-- Roles belong to the whole server, so another database may have made this one already.
do $$ begin
  create role example_customer;
exception when duplicate_object or unique_violation then null;
end $$;
grant example_customer to current_user;
grant select on orders to example_customer;

alter table orders enable row level security;
create policy own_orders on orders to example_customer
  using (customer_id = (select (current_setting('request.jwt.claims')::json ->> 'sub')::int));
