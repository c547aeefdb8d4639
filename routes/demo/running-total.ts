import { keyset } from '../../db/kysely/keyset.js'
import type { HandlerReport } from '../reports.js'
import { listing, querystring, shop } from './shop.js'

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

/**
 * A generator that transforms rows. Each total depends on all rows before it, so it takes no
 * `after`.
 */
export const runningTotal: HandlerReport = {
  addRoute: (app, url) =>
    app.get<{ Querystring: { limit?: number } }>(
      url,
      { schema, stream: { item } },
      async function* (request, reply) {
        const query = shop(request)
          .selectFrom('orders')
          .select(['id', 'created_at', 'total'])
          .where('status', '!=', 'refunded')
        let cents = 0
        for await (const order of keyset(query, {
          orderBy: ['id'],
          limit: request.query.limit,
          signal: reply.signal,
        })) {
          cents += Math.round(Number(order.total) * 100)
          yield { ...order, running_total: cents / 100 }
        }
      },
    ),
  tables: ['orders'],
  listing: listing(
    {
      name: 'running-total',
      description: 'Revenue so far, order by order.',
      parameters: [],
      key: null,
    },
    { id: 'int8', created_at: 'timestamptz', total: 'numeric', running_total: 'numeric' },
  ),
}
