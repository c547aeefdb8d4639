import { FreshCache } from '../connection/fresh-cache.js'
import { type Identity, PoolLink } from '../connection/link.js'
import type { Pool } from '../connection/pool.js'

/**
 * For connections that the application sets up for each caller. With another `search_path` the same
 * SQL reads other tables, whose keys may differ. So what one read learns of them is not shared.
 */
export class CallersLink extends PoolLink {
  override readonly cache = new FreshCache()

  constructor(
    pool: Pool,
    private readonly settings: { identity?: Identity; zone?: string },
  ) {
    super(pool, settings)
  }

  override inZone(zone: string): CallersLink {
    return new CallersLink(this.pool, { ...this.settings, zone })
  }
}
