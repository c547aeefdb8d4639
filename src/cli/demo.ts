import { fileURLToPath } from 'node:url'
import { createDb } from '../../db/kysely/create-db.js'
import { startEmbedded } from '../../db/embedded/start-embedded.js'
import { migrate } from '../../migrations/migrate.js'
import { simulateVisitors, type Visits } from '../../migrations/visitors.js'
import type { Shop } from '../../routes/demo/shop.js'
import type { HandlerReport } from '../../routes/reports.js'
import type { Config } from '../server/config/config.js'
import { demoReports } from './demo-reports.js'

/** Lines of progress to print where there is no terminal to redraw. */
const PROGRESS_LINES = 5

interface Demo {
  url: string
  reports: string
  handlers: HandlerReport[]
  stop(): Promise<void>
}

/** Starts the embedded PostgreSQL and fills it with the shop, unless it is filled already. */
export async function startDemo(config: Config, signal: AbortSignal): Promise<Demo> {
  const folder = config.data
  console.log(
    `No database was given, so this is the demo. Its PostgreSQL keeps its data in ${folder}.`,
  )
  const postgres = await startEmbedded(folder, { timezone: 'UTC' }, { tell: console.log, signal })
  const url = `${postgres.url}?sslmode=disable`
  const db = createDb<Visits>({ connectionString: url, max: 1 })
  // The coded reports have a pool of their own, as they would in an application.
  const shop = createDb<Shop>({
    connectionString: url,
    options: '-c default_transaction_read_only=on',
    max: config.pool,
    limits: config.limits,
  })
  let stopVisitors = async (): Promise<void> => {}
  const stop = async (): Promise<void> => {
    await stopVisitors()
    await db.destroy()
    await shop.destroy()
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
  return { url, reports, handlers: demoReports(shop), stop }
}
