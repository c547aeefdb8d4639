import { isDeepStrictEqual } from 'node:util'
import type { RowSink } from '../wire/exchange.js'
import { messageEnd } from '../wire/messages.js'
import { Backlog } from './backlog.js'
import type { Position } from './position.js'
import type { Job } from './producers.js'

/** Skipping takes time, so a page ahead is shorter, and both end together. */
const SHARE = 0.85
/** Where skipping takes more of the time than this, as behind a costly filter, PostgreSQL would only do the work twice. */
const MAX_SKIPPING = 0.4

/**
 * The page after the one that is about to be read, fetched at the same time on a second connection: one backend cannot
 * make rows as fast as they are encoded. It skips to that page's last row, and counts only if it finds the same key there.
 * So its rows are just those that a page from that key would give.
 */
export class LookAhead {
  readonly #rows: Backlog
  readonly #controller = new AbortController()
  readonly #started = performance.now()
  readonly #succeeded: Promise<boolean>
  #first: { position: Position; ms: number } | undefined

  /** It gives up past `maxBytes`. */
  constructor(private readonly job: Job, pageRows: number, maxBytes: number) {
    const { link, selection, shape, paging, walk, encode, result, signal } = job
    this.#rows = new Backlog(encode, { positionPrefix: selection.positionPrefix })
    const sink: RowSink = {
      take: (bytes, at, end) => {
        if (this.#rows.size > maxBytes) throw new RangeError('The rows ahead are too wide.')
        if (this.#first) return this.#rows.append(bytes, at, end)
        this.#first = { position: shape.positionOf(bytes.subarray(at)), ms: performance.now() - this.#started }
        return messageEnd(bytes, at, end)
      },
    }
    const abort = (): void => this.#controller.abort()
    signal.addEventListener('abort', abort)
    const page = walk.page(1 + Math.ceil(SHARE * pageRows), pageRows - 1)
    // Whatever fails here, the ordinary page will meet and report.
    this.#succeeded = link.run([{ sink, ...page, ...result }], { signal: this.#controller.signal, lane: 'page', disable: paging.disable })
      .then(() => true, () => false).finally(() => signal.removeEventListener('abort', abort))
  }

  /** After a full page: adds these rows if they follow it. Gives whether looking ahead is worth doing again. */
  async follow(): Promise<boolean> {
    const { backlog, shape, walk } = this.job
    const last = (): Position => shape.positionOf(backlog.lastRow)
    if (!(await this.#succeeded) || !this.#first || !isDeepStrictEqual(this.#first.position, last())) return false
    backlog.takeOver(this.#rows)
    // It always counts as full: the range that it may have exhausted is no longer among the walk's.
    walk.advance(this.#rows.rows, this.#rows.rows, true, last)
    return this.#first.ms < MAX_SKIPPING * (performance.now() - this.#started)
  }

  async close(): Promise<void> {
    this.#controller.abort()
    await this.#succeeded
    await this.#rows.close()
  }
}
