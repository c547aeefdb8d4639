import { PageAhead } from './page-ahead.js'
import type { PageSizer } from './page-sizer.js'
import type { Job } from './producers.js'

/** After this many in a row that were wasted or not worth it, a stream does without. */
const MAX_POOR_PAGES = 4

/**
 * Keeps a second page running on a spare connection, since one backend cannot make rows as fast as they are encoded.
 * As one page ends the next but one starts, so neither backend waits for the other.
 */
export class LookAhead {
  #triesLeft: number
  #ahead: PageAhead | undefined
  #joined: PageAhead | undefined

  constructor(
    private readonly job: Job,
    private readonly sizer: PageSizer,
  ) {
    const { unique, limit = Infinity } = job.selection
    this.#triesLeft = unique === 'proven' && limit === Infinity ? MAX_POOR_PAGES : 0
  }

  /** Gives the stream's next page: the one that is running ahead, or else one of `size` rows from `start`. */
  async next(
    size: number,
    start: () => Promise<boolean>,
  ): Promise<{ whole: Promise<boolean>; ahead: boolean }> {
    if (this.#joined)
      this.#triesLeft = this.#joined.worthwhile ? MAX_POOR_PAGES : this.#triesLeft - 1
    const joined = (this.#joined = (await this.#ahead?.join()) ? this.#ahead : undefined)
    if (this.#ahead && !joined) {
      this.#triesLeft--
      await this.#ahead.close()
    }
    const rowsBefore = joined?.rowsLeft ?? size
    const wanted =
      this.#triesLeft > 0 &&
      rowsBefore > 0 &&
      this.sizer.flatOut &&
      this.job.link.hasSpare?.(joined ? 1 : 0)
    // It goes first, as there may be only one connection to be had.
    const whole = joined?.whole ?? start()
    this.#ahead = wanted ? new PageAhead(this.job, this.sizer, rowsBefore) : undefined
    return { whole, ahead: joined !== undefined }
  }

  async close(): Promise<void> {
    await this.#ahead?.close()
  }
}
