import type { FastifyPluginAsyncTypebox } from '@fastify/type-provider-typebox'
import { expose, keyset, keysetPage } from 'rowstream'
import { type Static, Type } from 'typebox'
import { signIn } from './sign-in.js'

const StatementLine = Type.Object({
  id: Type.Integer(),
  day: Type.String(),
  product: Type.String(),
  priceCents: Type.Integer(),
  spentCents: Type.Integer(),
})
export type StatementLine = Static<typeof StatementLine>

// No query mentions a customer: row-level security picks the rows.
export const routes: FastifyPluginAsyncTypebox = async (app) => {
  // Callers may filter, sort and resume by these four columns, and by no others.
  app.get('/orders', async (request) => {
    const { db } = await signIn(request)
    const orders = db.selectFrom('orders').select(['id', 'product', 'priceCents', 'placedAt'])
    return expose(orders, { key: ['id'] })
  })

  // The list screen. A cursor is the `next` or `previous` of another page.
  app.get(
    '/history',
    { schema: { querystring: Type.Object({ cursor: Type.Optional(Type.String()) }) } },
    async (request, reply) => {
      const { db } = await signIn(request)
      return keysetPage(
        db.selectFrom('orders').select(['id', 'placedAt', 'product', 'priceCents']),
        {
          orderBy: ['placedAt desc', 'id desc'],
          size: 10,
          cursor: request.query.cursor,
          signal: reply.signal,
        },
      )
    },
  )

  // The schemas type both `request.query` and what the generator may yield.
  app.get(
    '/statement',
    {
      schema: {
        querystring: Type.Object({ limit: Type.Optional(Type.Integer({ minimum: 0 })) }),
        response: { 200: Type.Array(StatementLine) },
      },
    },
    async function* (request, reply) {
      const { db } = await signIn(request)
      const orders = keyset(db.selectFrom('orders').selectAll(), {
        orderBy: ['id'],
        limit: request.query.limit,
        signal: reply.signal,
      })
      let spentCents = 0
      for await (const { id, placedAt, product, priceCents } of orders) {
        spentCents += priceCents
        yield { id, day: placedAt.toISOString().slice(0, 10), product, priceCents, spentCents }
      }
    },
  )
}
