import type { Generated } from 'kysely'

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
  page_views: {
    id: Generated<string>
    at: Generated<Date>
    path: string
    country: string
    load_ms: number
  }
}
