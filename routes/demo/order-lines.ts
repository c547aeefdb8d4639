import { keyset } from '../../db/kysely/keyset.js'
import type { Shop } from '../../migrations/shop.js'
import type { HandlerReport } from '../reports.js'
import { listing, querystring, shop } from './shop.js'

const schema = {
  querystring: querystring({
    status: { enum: ['pending', 'paid', 'shipped', 'refunded'], default: 'paid' },
  }),
}

/** A join. `keyset()` is returned untouched, so its rows never become objects. */
export const orderLines: HandlerReport = {
  addRoute: (app, url) =>
    app.get<{ Querystring: { status: Shop['orders']['status']; limit?: number } }>(
      url,
      { schema },
      (request, reply) => {
        const query = shop(request)
          .selectFrom('orders')
          .innerJoin('customers', 'customers.id', 'orders.customer_id')
          .innerJoin('products', 'products.id', 'orders.product_id')
          .select([
            'orders.id',
            'orders.created_at',
            'customers.name as customer',
            'products.name as product',
            'orders.quantity',
            'orders.total',
          ])
          .where('orders.status', '=', request.query.status)
        return keyset(query, {
          orderBy: ['orders.id'],
          limit: request.query.limit,
          after: request.after,
          signal: reply.signal,
        })
      },
    ),
  tables: ['orders', 'customers', 'products'],
  listing: listing(
    {
      name: 'order-lines',
      description: 'Orders with their customer and product.',
      parameters: [{ name: 'status', type: 'text', required: false, default: 'paid' }],
      key: ['id'],
    },
    {
      id: 'int8',
      created_at: 'timestamptz',
      customer: 'text',
      product: 'text',
      quantity: 'int4',
      total: 'numeric',
    },
  ),
}
