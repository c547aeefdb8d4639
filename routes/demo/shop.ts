import type { FastifyRequest } from 'fastify'
import type { Generated, Kysely } from 'kysely'

/** The demo's tables as Kysely sees them. `pg` gives `bigint` and `numeric` as strings. */
export interface Shop {
  customers: {
    id: Generated<number>
    name: string
    email: string
    country: string
    joined_on: Date
  }
  products: { id: Generated<number>; name: string; category: string; price: string; tags: string[] }
  orders: {
    id: Generated<string>
    customer_id: number
    product_id: number
    status: 'pending' | 'paid' | 'shipped' | 'refunded'
    quantity: number
    total: string
    created_at: Generated<Date>
    details: { channel: string; gift: boolean }
  }
}

/**
 * Gives the database for a request: `() => db`, or `asRole(db, …)` for row-level security to apply.
 */
export type ShopFor = (request: FastifyRequest) => Kysely<Shop>

/** A querystring schema that takes `properties` and `limit`, beside what any stream takes. */
export function querystring(properties: Record<string, object>): object {
  return {
    type: 'object',
    additionalProperties: false,
    properties: {
      limit: { type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER },
      ...properties,
    },
  }
}
