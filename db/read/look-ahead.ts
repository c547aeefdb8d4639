import { PageAhead } from './page-ahead.js'
import type { PageSizer } from './page-sizer.js'
import type { RunningRead } from './running-read.js'

/** After this many in a row that were wasted or not worth it, a stream does without. */
const MAX_POOR_PAGES = 4

interface NextPage {
  /** Gives false if the page was cut short. */
  whole: Promise<boolean>
  /** Whether it was started ahead of its turn. */
  ahead: boolean
}

/**
 * Keeps a second page running on a spare connection, since one backend cannot make rows as fast as
 * they are encoded. As one page ends the next but one starts, so neither backend waits for the
 * other.
 */
export class LookAhead {
  #triesLeft: number
  /** The page that is running ahead of the stream's. */
  #ahead: PageAhead | undefined
  /** The stream's page, if that was started ahead. */
  #joined: PageAhead | undefined

  constructor(
    private readonly running: RunningRead,
    private readonly sizer: PageSizer,
  ) {
    const { unique, limit } = running.plan.selection
    const canSkipSafely = unique === 'proven' && limit === undefined
    this.#triesLeft = canSkipSafely ? MAX_POOR_PAGES : 0
  }

  /**
   * Gives the stream's next page: the one that is running ahead, or else one of `size` rows from
   * `start`.
   */
  async next(size: number, start: () => Promise<boolean>): Promise<NextPage> {
    if (this.#joined) this.#score(this.#joined.worthwhile)
    const joined = await this.#joinPageAhead()
    this.#joined = joined
    const rowsToCome = joined?.rowsLeft ?? size
    const wantsAnother = rowsToCome > 0 && this.#mayReadAhead()
    // It goes first, as there may be only one connection to be had.
    const whole = joined?.whole ?? start()
    this.#ahead = wantsAnother ? new PageAhead(this.running, this.sizer, rowsToCome) : undefined
    return { whole, ahead: joined !== undefined }
  }

  async close(): Promise<void> {
    await this.#ahead?.close()
  }

  /** Gives the page ahead if its rows follow the stream's. Otherwise that is thrown away. */
  async #joinPageAhead(): Promise<PageAhead | undefined> {
    const page = this.#ahead
    if (!page) return undefined
    if (await page.join()) return page
    this.#score(false)
    await page.close()
    return undefined
  }

  #score(wasWorthwhile: boolean): void {
    this.#triesLeft = wasWorthwhile ? MAX_POOR_PAGES : this.#triesLeft - 1
  }

  #mayReadAhead(): boolean {
    if (this.#triesLeft <= 0 || !this.sizer.flatOut) return false
    const connectionsHeld = this.#joined ? 1 : 0
    return this.running.link.hasSpare?.(connectionsHeld) ?? false
  }
}
