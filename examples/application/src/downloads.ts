// The same rows as a file in two ways: streamed to the browser, and saved by a background job.
import { createReadStream, createWriteStream } from 'node:fs'
import { mkdir, rename, rm } from 'node:fs/promises'
import { pipeline } from 'node:stream/promises'
import type { FastifyPluginAsync } from 'fastify'
import type { Kysely } from 'kysely'
import { keyset, type RowStream, serialize } from 'rowstream'
import type { Database } from './database.js'
import { signIn } from './sign-in.js'

export type ExportState = 'none' | 'running' | 'ready' | 'failed'

interface OrderLine {
  id: number
  placedAt: Date
  product: string
  price: string
}

const FOLDER = 'exports'
const EXPORT_TIMEOUT_MS = 10 * 60_000

// A field that passes through map() keeps its column's type. `price` is computed, so it states one.
const columns = {
  id: { title: 'Order' },
  placedAt: { title: 'Placed at (UTC)' },
  product: { title: 'Product' },
  price: { title: 'Price (USD)', type: 'numeric(12,2)' },
} as const

function orderLines(db: Kysely<Database>, signal: AbortSignal): RowStream<OrderLine> {
  const orders = db.selectFrom('orders').select(['id', 'placedAt', 'product', 'priceCents'])
  return keyset(orders, { orderBy: ['id'], signal }).map(({ priceCents, ...order }) => ({
    ...order,
    price: (priceCents / 100).toFixed(2),
  }))
}

/** The file gets its name only when it is whole, so nobody can read a part of it. */
async function saveOrders(db: Kysely<Database>, file: string): Promise<void> {
  const lines = orderLines(db, AbortSignal.timeout(EXPORT_TIMEOUT_MS))
  const temporary = `${file}.tmp`
  await mkdir(FOLDER, { recursive: true })
  try {
    await pipeline(serialize(lines, { format: 'parquet', columns }), createWriteStream(temporary))
    await rename(temporary, file)
  } finally {
    await rm(temporary, { force: true })
  }
}

export const downloads: FastifyPluginAsync = async (app) => {
  app.get(
    '/download',
    { stream: { formats: ['xlsx', 'csv'], filename: 'Orders', columns } },
    async (request, reply) => orderLines((await signIn(request)).db, reply.signal),
  )

  // Each customer has one export at a time.
  const states = new Map<number, ExportState>()
  const fileOf = (customerId: number): string => `${FOLDER}/orders-${customerId}.parquet`

  app.post('/export', async (request, reply) => {
    const { id, db } = await signIn(request)
    if (states.get(id) !== 'running') {
      states.set(id, 'running')
      // The job outlives the request, so it is not awaited, and does not get `reply.signal`.
      saveOrders(db, fileOf(id)).then(
        () => states.set(id, 'ready'),
        (error: unknown) => {
          states.set(id, 'failed')
          request.log.error(error, 'the export failed')
        },
      )
    }
    return reply.code(202).send({ state: 'running' })
  })

  app.get('/export', async (request) => {
    const { id } = await signIn(request)
    return { state: states.get(id) ?? 'none' }
  })

  app.get('/export/file', async (request, reply) => {
    const { id } = await signIn(request)
    if (states.get(id) !== 'ready') return reply.code(404).send({ message: 'No export is ready.' })
    return reply
      .type('application/vnd.apache.parquet')
      .header('content-disposition', 'attachment; filename="Orders.parquet"')
      .send(createReadStream(fileOf(id)))
  })
}
