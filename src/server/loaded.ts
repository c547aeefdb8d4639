// What must stay true: a reload takes effect whole, in one step, or not at all.

import { EventEmitter } from 'node:events'
import { isDeepStrictEqual } from 'node:util'
import type { Databases } from '../../db/connection/databases.js'
import { FreshCache } from '../../db/connection/fresh-cache.js'
import { PoolExecutor } from '../../db/connection/executor.js'
import { loadReports } from '../../db/reports/load-reports.js'
import type { Report } from '../../db/reports/report.js'
import { type Config, hasCredentials } from './config/config.js'
import { Credentials } from './credentials.js'
import { checkViewKeys } from './view-keys.js'

const RELOADED = ['apiKeys', 'jwt', 'dbClaims', 'links', 'keys', 'reports']

/** What a reload replaces. Read it anew for each request. */
export class Loaded extends EventEmitter<{ reload: [] }> {
  credentials: Credentials
  reports: readonly Report[] = []
  /** The reports that are routes of their own, whose place a file can take only at the start. */
  routedNames: readonly string[] = []

  constructor(
    public config: Config,
    private readonly databases: Databases,
  ) {
    super()
    this.credentials = new Credentials(config)
  }

  /** Takes on what it can of `given`, and reads the reports. Throws naming any mistake. */
  async load(given: Config, warn: (message: string) => void): Promise<void> {
    const config = { ...this.config }
    for (const [name, value] of Object.entries(given)) {
      if (RELOADED.includes(name)) Object.assign(config, { [name]: value })
      else if (!isDeepStrictEqual(value, config[name as keyof Config])) {
        warn(`"${name}" has changed, which takes effect only after a restart.`)
      }
    }
    const { primary, replicas } = this.databases
    const { timestampZone } = config
    const cache = new FreshCache()
    const executor = new PoolExecutor(primary, { readOnly: true, cache, timestampZone })
    await checkViewKeys(executor, config.keys, config.schemas)
    const reports = config.reports ? await loadReports(executor, config.reports, warn) : []
    const replacing = reports.find(({ name }) => this.routedNames.includes(name))
    if (replacing) {
      throw new Error(`The report "${replacing.name}" is the demo's until a restart.`)
    }

    // Withdrawing the last key must not open the server.
    const areNeeded = this.credentials.areNeeded || hasCredentials(config)
    this.credentials = new Credentials(config, areNeeded)
    this.config = config
    this.reports = reports
    for (const pool of [primary, ...replicas]) pool.cache.clear()
    this.emit('reload')
  }
}
