import { keyset } from '../../db/kysely/keyset.js'
import type { HandlerReport } from '../reports.js'
import { listing, querystring, shop } from './shop.js'

const schema = {
  querystring: querystring({ since: { type: 'string', format: 'date', default: '2024-01-01' } }),
}

/** An aggregate. No index serves its order, so `keyset()` reads it in one statement. */
export const dailyRevenue: HandlerReport = {
  addRoute: (app, url) =>
    app.get<{ Querystring: { since: string; limit?: number } }>(
      url,
      { schema },
      (request, reply) => {
        const query = shop(request)
          .selectFrom('orders')
          .select(({ cast, fn }) => [
            cast<Date>('created_at', 'date').as('day'),
            fn.countAll().as('orders'),
            fn.sum('total').as('revenue'),
          ])
          .where('status', '!=', 'refunded')
          .where('created_at', '>=', new Date(request.query.since))
          .groupBy('day')
        return keyset(query, {
          orderBy: ['day'],
          limit: request.query.limit,
          after: request.after,
          signal: reply.signal,
        })
      },
    ),
  tables: ['orders'],
  listing: listing(
    {
      name: 'daily-revenue',
      description: 'Orders and revenue per day.',
      parameters: [{ name: 'since', type: 'date', required: false, default: '2024-01-01' }],
      key: ['day'],
    },
    { day: 'date', orders: 'int8', revenue: 'numeric' },
  ),
}
