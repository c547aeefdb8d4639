import type { PageSizer } from '../page-sizer.js'
import { type PageDestination, readPage } from '../page.js'
import type { Position } from '../position.js'
import { RowQueue } from '../row-queue.js'
import type { RunningRead } from '../running-read.js'
import { type Boundaries, type Boundary, pageBetween } from './boundaries.js'

/** A page ahead may hold this many times the rows that its boundary was set for. */
const LEEWAY = 1.5

/**
 * A page that ends at a boundary, so that the next can start before it has ended. Its rows wait in
 * a queue of its own until those before it are in.
 */
export class PageAhead implements PageDestination {
  /** Undefined if none was found. */
  readonly boundary: Promise<Boundary | undefined>
  /**
   * Gives the boundary if all rows up to it were read. A failure is ignored: the ordinary page
   * that follows will meet it again, or get past it.
   */
  readonly reached: Promise<Boundary | undefined>
  rows = 0
  /** How long the page took, without the search for its boundary. */
  ms = 0
  #into: RowQueue

  constructor(
    private readonly running: RunningRead,
    private readonly sizer: PageSizer,
    start: { from: Promise<Position | undefined>; boundaries: Boundaries; signal: AbortSignal },
  ) {
    const { from, boundaries, signal } = start
    const size = sizer.rows
    this.#into = new RowQueue(running.plan.encode, {
      positionPrefix: running.plan.options.liveBatch?.positionPrefix,
    })
    this.boundary = from
      .then((position) => position && boundaries.after(position, size, signal))
      .catch(() => undefined)
    this.reached = Promise.all([from, this.boundary])
      .then(
        ([position, boundary]) =>
          position && boundary && this.#read(position, boundary, size, signal),
      )
      .catch(() => undefined)
  }

  get closed(): boolean {
    return this.running.queue.closed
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
    this.running.queue.takeOver(this.#into)
    this.#into = this.running.queue
  }

  /** Waits for its end, and drops any rows that have not joined the stream's. */
  async close(): Promise<void> {
    await this.reached
    if (this.#into !== this.running.queue) await this.#into.close()
  }

  async #read(
    from: Position,
    boundary: Boundary,
    size: number,
    signal: AbortSignal,
  ): Promise<Boundary | undefined> {
    const { executor, plan, guard } = this.running
    const limit = Math.ceil(LEEWAY * size) + 1
    const page = { ...pageBetween(plan, from, boundary.position, limit), ...plan.result }
    // One that is cut short loses its check, and is followed by an ordinary page, which has one.
    const statements = { before: guard?.beforeRows(), page, after: guard?.afterRows() }
    const started = performance.now()
    const whole = await readPage(executor, statements, this, this.sizer, {
      signal,
      purpose: 'page',
      disable: plan.paging.disable,
    })
    this.ms = performance.now() - started
    return whole && this.rows < limit ? boundary : undefined
  }
}
