// The routes of routes/demo/ as the server's reports: whom they run as, and how they are listed.
import type { Kysely } from 'kysely'
import { dailyRevenue } from '../../routes/demo/daily-revenue.js'
import { orderLines, STATUSES } from '../../routes/demo/order-lines.js'
import { runningTotal } from '../../routes/demo/running-total.js'
import type { Shop, ShopFor } from '../../routes/demo/shop.js'
import type { JsonKind, ListedColumn, ListedReport } from '../../routes/listings.js'
import type { HandlerReport } from '../../routes/reports.js'
import { asRole } from '../index.js'

const KINDS: Record<string, JsonKind> = { int4: 'integer', int8: 'integer', numeric: 'number' }

const ORDER_LINES: ListedReport = {
  name: 'order-lines',
  description: 'Orders with their customer and product.',
  parameters: [{ name: 'status', type: 'text', required: false, default: 'paid', enum: STATUSES }],
  key: ['id'],
  columns: columnsOf({
    id: 'int8',
    created_at: 'timestamptz',
    customer: 'text',
    product: 'text',
    quantity: 'int4',
    total: 'numeric',
  }),
  queryable: false,
}

const DAILY_REVENUE: ListedReport = {
  name: 'daily-revenue',
  description: 'Orders and revenue per day.',
  parameters: [{ name: 'since', type: 'date', required: false, default: '2024-01-01' }],
  key: ['day'],
  columns: columnsOf({ day: 'date', orders: 'int8', revenue: 'numeric' }),
  queryable: false,
}

const RUNNING_TOTAL: ListedReport = {
  name: 'running-total',
  description: 'Revenue so far, order by order.',
  parameters: [],
  key: null,
  columns: columnsOf({
    id: 'int8',
    created_at: 'timestamptz',
    total: 'numeric',
    running_total: 'numeric',
  }),
  queryable: false,
}

export function demoReports(db: Kysely<Shop>): HandlerReport[] {
  const shopFor: ShopFor = ({ identity }) => (identity ? asRole(db, identity) : db)
  return [
    {
      listing: ORDER_LINES,
      tables: ['orders', 'customers', 'products'],
      addRoute: (app) => orderLines(app, shopFor),
    },
    { listing: DAILY_REVENUE, tables: ['orders'], addRoute: (app) => dailyRevenue(app, shopFor) },
    { listing: RUNNING_TOTAL, tables: ['orders'], addRoute: (app) => runningTotal(app, shopFor) },
  ]
}

/** Columns that are never null, from their PostgreSQL types. */
function columnsOf(types: Record<string, string>): ListedColumn[] {
  return Object.entries(types).map(([name, type]) => ({
    name,
    type,
    json: KINDS[type] ?? 'string',
    nullable: false,
  }))
}
