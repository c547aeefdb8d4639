// One backend cannot make rows as fast as they are encoded, and a distant one idles for a round
// trip between pages. So while the reader keeps up and the pool is idle, several pages run at once.
// What must stay true: each starts at the fence of the one before, and joins the stream only if
// that one has reached it. The last page of a read is always an ordinary one.

import type { PageSizer } from '../page-sizer.js'
import type { RunningRead } from '../running-read.js'
import { type Fence, Fences } from './fences.js'
import { Stretch } from './stretch.js'

/** After this many in a row that were wasted or not worth it, a stream does without. */
const MAX_POOR_PAGES = 4
const PAGES_NEARBY = 2
const MAX_PAGES = 6
/** One more page runs for each such time in a round trip. */
const MS_PER_PAGE = 15
/**
 * Where finding a fence takes more than this share of the time to read up to it, as behind a costly
 * filter, PostgreSQL would only do the work twice.
 */
const MAX_SEARCHING = 0.6

export class LookAhead {
  #triesLeft: number
  readonly #fences: Fences
  /** In their order. */
  readonly #stretches: Stretch[] = []
  #underWay = 0
  /** Set from when a stretch has run dry or fallen short until the next ordinary page. */
  #isHalted = false
  #latencyMs = 0
  #controller: AbortController | undefined
  readonly #abort = (): void => this.#controller?.abort(this.running.signal.reason)

  constructor(
    private readonly running: RunningRead,
    private readonly sizer: PageSizer,
  ) {
    const { unique, limit } = running.plan.selection
    this.#triesLeft = unique === 'proven' && limit === undefined ? MAX_POOR_PAGES : 0
    this.#fences = new Fences(running)
  }

  /**
   * Reads the next stretch into the backlog, and moves the walk past it. Gives false if an ordinary
   * page is due instead.
   */
  async takePage(): Promise<boolean> {
    const { walk, backlog, plan } = this.running
    if (walk.standing) this.#fences.observe(walk.standing, backlog.rows)
    this.#startMore()
    const stretch = this.#stretches.at(0)
    if (!stretch) {
      this.#isHalted = false
      return false
    }

    const rowsBefore = backlog.rows
    stretch.join()
    const fence = await stretch.reached
    if (fence) {
      walk.moveTo(fence.position)
      this.#stretches.shift()
      this.#score(this.#wasWorthwhile(stretch, fence))
      return true
    }
    if (backlog.rows > rowsBefore) walk.moveTo(plan.shape.positionOf(backlog.lastRow))
    const missed = await stretch.fence
    if (missed) this.#fences.missed(missed)
    this.#score(false)
    // Those after it are left to end, since a cancel costs the connection.
    await this.#dropAll()
    return true
  }

  async close(): Promise<void> {
    if (!this.#controller) return
    this.#isHalted = true
    this.#controller.abort()
    this.running.signal.removeEventListener('abort', this.#abort)
    await this.#dropAll()
  }

  async #dropAll(): Promise<void> {
    await Promise.all(this.#stretches.splice(0).map((stretch) => stretch.close()))
  }

  #startMore(): void {
    const { walk, backlog } = this.running
    // NULL has no place between fences.
    if (this.#stretches.length === 0 && typeof walk.standing?.[0] !== 'string') return
    if (this.#fences.awaitsDensity) return
    const atOnce = this.#pagesAtOnce()
    // Where cores are few, one backend may run at half the other's speed, so one more may wait
    // if the reader would otherwise run dry.
    const most = backlog.size < this.sizer.bytes / 4 ? atOnce + 1 : atOnce
    while (this.#underWay < atOnce && this.#stretches.length < most) {
      const before = this.#stretches.at(-1)
      const stretch = new Stretch(this.running, this.sizer, {
        from: before?.fence.then((fence) => fence?.position) ?? Promise.resolve(walk.standing),
        fences: this.#fences,
        signal: this.#signal(),
      })
      this.#stretches.push(stretch)
      this.#underWay++
      void stretch.reached.then((fence) => this.#onEnd(stretch, fence))
    }
  }

  #onEnd({ rows }: Stretch, reached: Fence | undefined): void {
    this.#underWay--
    if (!reached || rows === 0) this.#isHalted = true
    const readerKeepsUp = this.running.backlog.size < this.sizer.bytes
    if (readerKeepsUp && this.#stretches.length > 0) this.#startMore()
  }

  #pagesAtOnce(): number {
    if (this.#isHalted || this.#triesLeft <= 0 || !this.sizer.flatOut) return 0
    const spare = this.running.executor.spare?.(this.#underWay)
    if (!spare) return 0
    this.#latencyMs = spare.latencyMs
    const wanted = PAGES_NEARBY + Math.round(spare.latencyMs / MS_PER_PAGE)
    return Math.min(wanted, spare.connections, MAX_PAGES)
  }

  /** Most reads are too short to need one. */
  #signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController()
      this.running.signal.addEventListener('abort', this.#abort)
    }
    return this.#controller.signal
  }

  #wasWorthwhile({ ms }: Stretch, { searchMs }: Fence): boolean {
    if (searchMs === undefined) return true
    return searchMs - this.#latencyMs < MAX_SEARCHING * (ms - this.#latencyMs)
  }

  #score(wasWorthwhile: boolean): void {
    this.#triesLeft = wasWorthwhile ? MAX_POOR_PAGES : this.#triesLeft - 1
  }
}
