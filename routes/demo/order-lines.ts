import type { FastifyInstance } from 'fastify'
import { keyset } from 'rowstream'
import { querystring, type Shop, type ShopFor } from './shop.js'

export const STATUSES = ['pending', 'paid', 'shipped', 'refunded']

const schema = {
  querystring: querystring({
    status: { enum: STATUSES, default: 'paid' },
  }),
}

/** A join. `keyset()` is returned untouched, so its rows never become objects. */
export function orderLines(app: FastifyInstance, shopFor: ShopFor): void {
  app.get<{ Querystring: { status: Shop['orders']['status']; limit?: number } }>(
    '/reports/order-lines',
    { schema },
    (request, reply) => {
      const query = shopFor(request)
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
  )
}
