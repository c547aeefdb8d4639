import type { FastifyInstance } from 'fastify'
import { keyset } from 'rowstream'
import { querystring, type ShopFor } from './shop.js'

const schema = {
  querystring: querystring({ since: { type: 'string', format: 'date', default: '2024-01-01' } }),
}

/** An aggregate. No index serves its order, so `keyset()` reads it in one statement. */
export function dailyRevenue(app: FastifyInstance, shopFor: ShopFor): void {
  app.get<{ Querystring: { since: string; limit?: number } }>(
    '/reports/daily-revenue',
    { schema },
    (request, reply) => {
      const query = shopFor(request)
        .selectFrom('orders')
        .select(({ cast, fn }) => [
          cast<Date>('created_at', 'date').as('day'),
          fn.countAll().as('orders'),
          fn.sum('total').as('revenue'),
        ])
        .where('status', '!=', 'refunded')
        .where('created_at', '>=', ({ cast, val }) => cast<Date>(val(request.query.since), 'date'))
        .groupBy('day')
      return keyset(query, {
        orderBy: ['day'],
        limit: request.query.limit,
        after: request.after,
        signal: reply.signal,
      })
    },
  )
}
