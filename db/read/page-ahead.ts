import { isDeepStrictEqual } from 'node:util'
import type { Statement } from '../wire/exchange.js'
import { messageEnd } from '../wire/messages.js'
import { Backlog } from './backlog.js'
import { joinsLate } from './late-join.js'
import type { PageSizer } from './page-sizer.js'
import { type Destination, readPage } from './page.js'
import type { Position } from './position.js'
import type { RunningRead } from './running-read.js'

/**
 * Where skipping a row takes more than this share of the time to read one, as behind a costly
 * filter, PostgreSQL would only do the work twice.
 */
const MAX_SKIPPING = 0.6

/**
 * The page after one that is still being read. It skips to what should be that page's last row,
 * and counts only if the key proves to be the same. So its rows are just those that a page from
 * that key would give.
 */
export class PageAhead implements Destination {
  /**
   * False if it was cut short or failed. Skipping makes it slower than an ordinary page, so only
   * one of those can fail the stream.
   */
  readonly whole: Promise<boolean>
  /** Rows still to come, at most. */
  rowsLeft = 0
  /** Set when the page has ended. */
  worthwhile = false
  /** A backlog of its own, until it joins the stream's. */
  #into: Backlog
  readonly #controller = new AbortController()
  readonly #started = performance.now()
  readonly #begun: Promise<unknown>
  #onFirstRow = (): void => {}
  #first: { position: Position; ms: number } | undefined

  /** The page before it has `rowsBefore` to come, counted from where the walk stands. */
  constructor(
    private readonly running: RunningRead,
    private readonly sizer: PageSizer,
    rowsBefore: number,
  ) {
    this.#into = new Backlog(running.plan.encode, {
      positionPrefix: running.plan.options.liveBatch?.positionPrefix,
    })
    this.whole = this.#run(rowsBefore).catch(() => false)
    this.#begun = Promise.race([
      this.whole,
      new Promise<void>((resolve) => {
        this.#onFirstRow = resolve
      }),
    ])
  }

  get closed(): boolean {
    return this.running.backlog.closed
  }

  get size(): number {
    return this.#into.size
  }

  append(bytes: Buffer, at: number, end: number): number {
    if (!this.#first) {
      this.#first = {
        position: this.running.plan.shape.positionOf(bytes.subarray(at)),
        ms: performance.now() - this.#started,
      }
      this.#onFirstRow()
      return messageEnd(bytes, at, end)
    }
    const before = this.#into.rows
    const next = this.#into.append(bytes, at, end)
    this.rowsLeft -= this.#into.rows - before
    return next
  }

  /**
   * If its rows follow the stream's last, adds those that are in, moves the walk past them, and
   * sends the rest after them.
   */
  async join(): Promise<boolean> {
    const {
      backlog,
      plan: { shape },
      walk,
    } = this.running
    const last = (): Position => shape.positionOf(backlog.lastRow)
    await this.#begun
    if (!this.#first || !isDeepStrictEqual(this.#first.position, last())) return false
    const { rows } = this.#into
    backlog.takeOver(this.#into)
    this.#into = backlog
    walk.advance(rows, rows, true, last)
    return true
  }

  async close(): Promise<void> {
    this.#controller.abort()
    await this.whole
    if (this.#into !== this.running.backlog) await this.#into.close()
  }

  async #run(rowsBefore: number): Promise<boolean> {
    const { link, plan, walk, backlog, signal } = this.running
    const { shape, paging, result } = plan
    const size = this.sizer.rows
    const run = (page: Statement): Promise<boolean> => {
      this.rowsLeft = size
      return readPage(link, { page: { ...page, ...result } }, this, this.sizer, {
        signal: this.#controller.signal,
        lane: 'page',
        disable: paging.disable,
      })
    }
    const abort = (): void => this.#controller.abort(signal.reason)
    signal.throwIfAborted()
    signal.addEventListener('abort', abort)
    try {
      const whole = await run(walk.page(1 + size, rowsBefore - 1))
      const ms = performance.now() - this.#started
      const skipMs = this.#first?.ms ?? ms
      // A page that is sorted gives no row before it has all, so its skipping cannot be timed.
      const skipsCheaply = joinsLate(plan.selection, size) && plan.selection.where.length === 0
      this.worthwhile = skipsCheaply || skipMs / rowsBefore < (MAX_SKIPPING * (ms - skipMs)) / size
      // Where cores are few, one backend may run at half the other's speed. Rather than wait for
      // the page before, read one more.
      const early =
        whole &&
        this.rowsLeft === 0 &&
        this.#into !== backlog &&
        backlog.size < this.sizer.bytes &&
        link.hasSpare?.(1)
      return early ? await run(walk.pageAfter(shape.positionOf(this.#into.lastRow), size)) : whole
    } finally {
      this.rowsLeft = 0
      signal.removeEventListener('abort', abort)
    }
  }
}
