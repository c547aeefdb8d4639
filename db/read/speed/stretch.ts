import { Backlog } from '../backlog.js'
import type { PageSizer } from '../page-sizer.js'
import { type PageDestination, readPage } from '../page.js'
import type { Position } from '../position.js'
import type { RunningRead } from '../running-read.js'
import { type Fence, type Fences, pageBetween } from './fences.js'

/** A stretch may hold this many times the rows that its fence was set for. */
const LEEWAY = 1.5

/**
 * A page that ends at a fence, so that the next can start before it has ended. Its rows wait in a
 * backlog of its own until those before it are in.
 */
export class Stretch implements PageDestination {
  /** Undefined if none was found. */
  readonly fence: Promise<Fence | undefined>
  /**
   * Gives the fence if all rows up to it were read. A failure is passed over: the ordinary page
   * that follows will meet it again, or get past it.
   */
  readonly reached: Promise<Fence | undefined>
  rows = 0
  /** How long the page took, without the search for its fence. */
  ms = 0
  #into: Backlog

  constructor(
    private readonly running: RunningRead,
    private readonly sizer: PageSizer,
    start: { from: Promise<Position | undefined>; fences: Fences; signal: AbortSignal },
  ) {
    const { from, fences, signal } = start
    const size = sizer.rows
    this.#into = new Backlog(running.plan.encode, {
      positionPrefix: running.plan.options.liveBatch?.positionPrefix,
    })
    this.fence = from
      .then((position) => position && fences.after(position, size, signal))
      .catch(() => undefined)
    this.reached = Promise.all([from, this.fence])
      .then(([position, fence]) => position && fence && this.#read(position, fence, size, signal))
      .catch(() => undefined)
  }

  get closed(): boolean {
    return this.running.backlog.closed
  }

  get size(): number {
    return this.#into.size
  }

  append(bytes: Buffer, at: number, end: number): number {
    const before = this.#into.rows
    const next = this.#into.append(bytes, at, end)
    this.rows += this.#into.rows - before
    return next
  }

  /** Adds the rows that are in to the stream's, and sends the rest after them. */
  join(): void {
    this.running.backlog.takeOver(this.#into)
    this.#into = this.running.backlog
  }

  /** Waits for its end, and drops any rows that have not joined the stream's. */
  async close(): Promise<void> {
    await this.reached
    if (this.#into !== this.running.backlog) await this.#into.close()
  }

  async #read(
    from: Position,
    fence: Fence,
    size: number,
    signal: AbortSignal,
  ): Promise<Fence | undefined> {
    const { executor, plan, guard } = this.running
    const limit = Math.ceil(LEEWAY * size) + 1
    const page = { ...pageBetween(plan, from, fence.position, limit), ...plan.result }
    // One that is cut short loses its check, and is followed by an ordinary page, which has one.
    const statements = { before: guard?.beforeRows(), page, after: guard?.afterRows() }
    const started = performance.now()
    const whole = await readPage(executor, statements, this, this.sizer, {
      signal,
      lane: 'page',
      disable: plan.paging.disable,
    })
    this.ms = performance.now() - started
    return whole && this.rows < limit ? fence : undefined
  }
}
