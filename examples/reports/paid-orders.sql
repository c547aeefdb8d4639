-- Paid orders since a date.
-- param: since date = 2024-01-01
-- key: id
select id, customer_id, total, created_at
from orders
where status = 'paid' and created_at >= $1;
