-- Generated rows for the database of docker-compose.yml.
create table orders as
select n::bigint as id, 1 + n % 5000 as customer_id, (array['paid', 'shipped', 'pending'])[1 + n % 3] as status,
  (5 + random() * 500)::numeric(12, 2) as total, timestamptz '2024-01-01 00:00+00' + n * interval '2 minutes' as created_at
from generate_series(1, 500000) as n;
alter table orders add primary key (id);
analyze orders;
