import type { FastifyInstance } from 'fastify'
import { keyset } from 'rowstream'
import { querystring, type ShopFor } from './shop.js'

const schema = { querystring: querystring({}) }
const item = {
  type: 'object',
  properties: {
    id: { type: 'integer' },
    created_at: { type: 'string' },
    total: { type: 'number' },
    running_total: { type: 'number' },
  },
}

/** A transform. Each total depends on all rows before it, so it takes no `after`. */
export function runningTotal(app: FastifyInstance, shopFor: ShopFor): void {
  app.get<{ Querystring: { limit?: number } }>(
    '/reports/running-total',
    { schema, stream: { item } },
    (request, reply) => {
      const query = shopFor(request)
        .selectFrom('orders')
        .select(['id', 'created_at', 'total'])
        .where('status', '!=', 'refunded')
      const orders = keyset(query, {
        orderBy: ['id'],
        limit: request.query.limit,
        signal: reply.signal,
      })
      let cents = 0
      return orders.map((order) => {
        cents += Math.round(Number(order.total) * 100)
        return { ...order, running_total: cents / 100 }
      })
    },
  )
}
