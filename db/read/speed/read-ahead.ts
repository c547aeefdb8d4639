// One backend cannot make rows as fast as they are encoded, and a distant one idles for a round
// trip between pages. So while the reader keeps up and the pool is idle, several pages run at once.
// What must stay true: each starts at the boundary of the one before, and joins the stream only if
// that one has reached it. The last page of a read is always an ordinary one.

import type { PageSizer } from '../page-sizer.js'
import type { RunningRead } from '../running-read.js'
import { Boundaries, type Boundary } from './boundaries.js'
import { PageAhead } from './page-ahead.js'

/** After this many in a row that were wasted or not worth it, a stream does without. */
const MAX_POOR_PAGES = 4
const PAGES_NEARBY = 2
const MAX_PAGES = 6
/** One more page runs for each such time in a round trip. */
const MS_PER_PAGE = 15
/**
 * Where finding a boundary takes more than this share of the time to read up to it, as behind a
 * costly filter, PostgreSQL would only do the work twice.
 */
const MAX_SEARCHING = 0.6

export class ReadAhead {
  #triesLeft: number
  readonly #boundaries: Boundaries
  /** In their order. */
  readonly #pages: PageAhead[] = []
  #underWay = 0
  /** Set from when a page ahead has run dry or fallen short until the next ordinary page. */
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
    this.#boundaries = new Boundaries(running)
  }

  /**
   * Reads the next page ahead into the queue, and moves the walk past it. Gives false if an
   * ordinary page is due instead.
   */
  async takePage(): Promise<boolean> {
    const { walk, queue, plan } = this.running
    if (walk.standing) this.#boundaries.observe(walk.standing, queue.rows)
    this.#startMore()
    const page = this.#pages.at(0)
    if (!page) {
      this.#isHalted = false
      return false
    }

    const rowsBefore = queue.rows
    page.join()
    const boundary = await page.reached
    if (boundary) {
      walk.moveTo(boundary.position)
      this.#pages.shift()
      this.#score(this.#wasWorthwhile(page, boundary))
      return true
    }
    if (queue.rows > rowsBefore) walk.moveTo(plan.shape.positionOf(queue.lastRow))
    const missed = await page.boundary
    if (missed) this.#boundaries.missed(missed)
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
    await Promise.all(this.#pages.splice(0).map((page) => page.close()))
  }

  #startMore(): void {
    const { walk, queue } = this.running
    // NULL has no place between boundaries.
    if (this.#pages.length === 0 && typeof walk.standing?.[0] !== 'string') return
    if (this.#boundaries.awaitsDensity) return
    const atOnce = this.#pagesAtOnce()
    // Where cores are few, one backend may run at half the other's speed, so one more may wait
    // if the reader would otherwise run dry.
    const most = queue.size < this.sizer.bytes / 4 ? atOnce + 1 : atOnce
    while (this.#underWay < atOnce && this.#pages.length < most) {
      const before = this.#pages.at(-1)
      const page = new PageAhead(this.running, this.sizer, {
        from:
          before?.boundary.then((boundary) => boundary?.position) ?? Promise.resolve(walk.standing),
        boundaries: this.#boundaries,
        signal: this.#signal(),
      })
      this.#pages.push(page)
      this.#underWay++
      void page.reached.then((boundary) => this.#onEnd(page, boundary))
    }
  }

  #onEnd({ rows }: PageAhead, reached: Boundary | undefined): void {
    this.#underWay--
    if (!reached || rows === 0) this.#isHalted = true
    const readerKeepsUp = this.running.queue.size < this.sizer.bytes
    if (readerKeepsUp && this.#pages.length > 0) this.#startMore()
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

  #wasWorthwhile({ ms }: PageAhead, { searchMs }: Boundary): boolean {
    if (searchMs === undefined) return true
    return searchMs - this.#latencyMs < MAX_SEARCHING * (ms - this.#latencyMs)
  }

  #score(wasWorthwhile: boolean): void {
    this.#triesLeft = wasWorthwhile ? MAX_POOR_PAGES : this.#triesLeft - 1
  }
}
