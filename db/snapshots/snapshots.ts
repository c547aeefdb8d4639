import { setTimeout as sleep } from 'node:timers/promises'
import { RowstreamError, shown } from '../../core/errors.js'
import { PoolExecutor, queryJson } from '../connection/executor.js'
import type { Pool } from '../connection/pool.js'
import { callersShare } from '../connection/quota.js'
import { Holder } from './holder.js'
import { HOLDERS, parseSnapshotId, snapshotGone, type SnapshotId } from './snapshot-id.js'

export interface SnapshotLimits {
  /** How many one instance holds at once. */
  max: number
  /** How many of them one caller with a role may hold. Default: four fifths. */
  maxPerCaller?: number
  /** How long one lasts, unless less is asked for. */
  lifeMs: number
  /** If set, the only roles that may make one. The connection's own user always may. */
  roles?: readonly string[]
}

export const DEFAULT_SNAPSHOT_LIMITS = { max: 4, lifeMs: 3_600_000 }

const COUNT = `select count(*) from ${HOLDERS}`
const TERMINATE = `select count(pg_catalog.pg_terminate_backend(pid)) from ${HOLDERS}`
const POLL_MS = 10

/**
 * Makes and ends snapshots. They are held on the primary, which every instance can reach, and where
 * no conflict with recovery cancels them. Reading in one needs nothing of this.
 */
export class Snapshots {
  /** Each with the caller whose share it counts against. */
  readonly #holders = new Map<Holder, string | undefined>()

  constructor(
    private readonly primary: Pool,
    private readonly limits: SnapshotLimits,
    /** Whether there are callers without a role, for whom the last place is then kept. */
    private readonly keepsPlace: () => boolean,
  ) {}

  /** How many this instance holds. */
  get held(): number {
    return this.#holders.size
  }

  /** Whether a caller may make any. `role` is absent for the connection's own user. */
  allows(role: string | undefined): boolean {
    const { max, roles } = this.limits
    return max > 0 && (!role || !roles || roles.includes(role))
  }

  /** Makes one for the caller whose executor this is. */
  async create(
    executor: PoolExecutor,
    askedMs: number | undefined,
    signal: AbortSignal,
  ): Promise<{ id: string; expiresAt: Date }> {
    if (!this.allows(executor.role)) {
      const whom = this.limits.max > 0 ? `for the role ${shown(executor.role)}` : 'at all'
      throw new RowstreamError('FORBIDDEN', `This server makes no snapshots ${whom}.`)
    }
    // This fails for a role that the database refuses.
    await executor.run([], { signal })
    if (this.#refusal(executor.caller)) await this.#releaseDead(signal)
    signal.throwIfAborted()
    const refusal = this.#refusal(executor.caller)
    if (refusal) throw refusal
    const holder = new Holder(this.primary.config)
    this.#holders.set(holder, executor.caller)
    void holder.ended.then(() => this.#holders.delete(holder))
    try {
      const lifeMs = Math.min(askedMs ?? Infinity, this.limits.lifeMs)
      const { id, expiresAt } = await holder.take(lifeMs, this.primary.connectMs)
      // Nobody would learn the id, and so nobody could end it.
      signal.throwIfAborted()
      return { id: id.text, expiresAt }
    } catch (error) {
      await this.#release(holder)
      throw error
    }
  }

  /** Ends one, whichever instance holds it. Once this resolves, no page can start in it. */
  async end(text: string, signal: AbortSignal): Promise<void> {
    const id = parseSnapshotId(text)
    const own = [...this.#holders.keys()].find((holder) => holder.id?.tag === id.tag)
    if (own) await this.#release(own)
    else if ((await this.#ask(TERMINATE, id, signal)) === 0) throw snapshotGone()
    await this.#untilGone(id, signal)
  }

  /** Ends all that this instance holds. */
  async close(): Promise<void> {
    await Promise.all([...this.#holders.keys()].map((holder) => this.#release(holder)))
  }

  /** Nothing if there is room for one more. */
  #refusal(caller: string | undefined): RowstreamError | undefined {
    const { max, maxPerCaller = callersShare(max) } = this.limits
    const callers = [...this.#holders.values()]
    const own = callers.filter((other) => other === caller).length
    if (caller !== undefined && own >= maxPerCaller) {
      return tooMany(`This caller is at its limit of ${maxPerCaller} snapshots.`)
    }
    const withRoles = callers.filter((other) => other !== undefined).length
    if (caller !== undefined && this.keepsPlace() && withRoles >= max - 1) {
      return tooMany(`Callers with a role are at their limit of ${max - 1} snapshots.`)
    }
    if (callers.length < max) return undefined
    return tooMany(`The server is at its limit of ${max} snapshots.`)
  }

  /** After a failover, a holder's connection may stay open although its backend is gone. */
  async #releaseDead(signal: AbortSignal): Promise<void> {
    for (const holder of [...this.#holders.keys()]) {
      if (!holder.id || (await this.#ask(COUNT, holder.id, signal)) > 0) continue
      holder.destroy()
      this.#holders.delete(holder)
    }
  }

  async #release(holder: Holder): Promise<void> {
    await holder.end()
    this.#holders.delete(holder)
  }

  /** A backend takes a moment to go. */
  async #untilGone(id: SnapshotId, signal: AbortSignal): Promise<void> {
    const deadline = performance.now() + this.primary.connectMs
    while ((await this.#ask(COUNT, id, signal)) > 0) {
      if (performance.now() > deadline) {
        throw new RowstreamError('DATABASE_BUSY', 'The database has yet to end the snapshot.')
      }
      await sleep(POLL_MS)
    }
  }

  /** As the role that logs in, which may terminate its own backends. */
  #ask(sql: string, { tag }: SnapshotId, signal: AbortSignal): Promise<number> {
    return queryJson(new PoolExecutor(this.primary), { sql, values: [tag] }, { signal })
  }
}

function tooMany(message: string): RowstreamError {
  return new RowstreamError('TOO_MANY_SNAPSHOTS', message, {
    hint: 'End one with DELETE /snapshots/:id, or try again when one has expired.',
  })
}
