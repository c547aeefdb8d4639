import { fileURLToPath } from 'node:url'
import { createDb } from '../../db/kysely/create-db.js'
import { startEmbedded } from '../../db/embedded/start-embedded.js'
import { migrate } from '../../migrations/migrate.js'
import type { Shop } from '../../migrations/shop.js'
import { simulateVisitors } from '../../migrations/visitors.js'
import { dailyRevenue } from '../../routes/demo/daily-revenue.js'
import { orderLines } from '../../routes/demo/order-lines.js'
import { runningTotal } from '../../routes/demo/running-total.js'
import type { HandlerReport } from '../../routes/reports.js'

/** Lines of progress to print where there is no terminal to redraw. */
const PROGRESS_LINES = 5

interface Demo {
  url: string
  reports: string
  handlers: HandlerReport[]
  stop(): Promise<void>
}

/** Starts the embedded PostgreSQL and fills it with the shop, unless it is filled already. */
export async function startDemo(folder: string, signal: AbortSignal): Promise<Demo> {
  console.log(
    `No database was given, so this is the demo. Its PostgreSQL keeps its data in ${folder}.`,
  )
  const postgres = await startEmbedded(folder, { timezone: 'UTC' })
  const db = createDb<Shop>({ connectionString: postgres.url, max: 1, ssl: false })
  let stopVisitors = async (): Promise<void> => {}
  const stop = async (): Promise<void> => {
    await stopVisitors()
    await db.destroy()
    await postgres.stop()
  }
  try {
    await migrate(db, (done, total) => {
      signal.throwIfAborted()
      const line = `Seeding orders: ${done.toLocaleString('en')} of ${total.toLocaleString('en')}`
      if (process.stdout.isTTY) process.stdout.write(`\r${line}${done === total ? '\n' : ''}`)
      else if (done % (total / PROGRESS_LINES) === 0) console.log(line)
    })
  } catch (error) {
    await stop()
    throw error
  }
  stopVisitors = simulateVisitors(db)
  const reports = fileURLToPath(new URL('../../../examples/reports', import.meta.url))
  return {
    url: `${postgres.url}?sslmode=disable`,
    reports,
    handlers: [orderLines, dailyRevenue, runningTotal],
    stop,
  }
}
