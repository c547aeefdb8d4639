import { PAGES_BYTES } from '../../core/budgets.js'

/** Rows per round trip where a page cannot be cut short. */
export const UNCUT_PAGE_ROWS = 1000
const FIRST_PAGE_ROWS = 100
const MAX_GROWTH = 8
const MAX_PAGE_BYTES = 6 * 1024 * 1024
const MIN_PAGE_BYTES = 96 * 1024
/** Where hundreds of streams must share, their pages may be smaller still. */
const MIN_SHARE_BYTES = 40 * 1024
/**
 * A page should last its reader no longer than this, or its rows would be old by the time they are
 * read.
 */
const READING_MS = 1000

let streams = 0

/** Whether there are so many streams that their pages are small. */
export function isCrowded(): boolean {
  return PAGES_BYTES / streams < 2 * MIN_PAGE_BYTES
}

/**
 * Sizes a stream's pages by the width of its rows, the pace of its reader and the number of other
 * streams.
 */
export class PageSizer {
  rows: number
  bytes = MIN_PAGE_BYTES
  readonly #started = performance.now()

  constructor(
    private readonly fixedRows: number | undefined,
    firstRows = FIRST_PAGE_ROWS,
  ) {
    this.rows = fixedRows ?? firstRows
    streams++
  }

  /**
   * A page is cut short when this much is waiting: its rows are far wider than those that it was
   * sized by.
   */
  get ceiling(): number {
    return Math.max(3 * this.bytes, 3 * MIN_PAGE_BYTES, this.#share)
  }

  /** Whether the reader takes all that it can get, and few others want any. */
  get flatOut(): boolean {
    return this.bytes === MAX_PAGE_BYTES && this.fixedRows === undefined
  }

  get #share(): number {
    return Math.max(MIN_SHARE_BYTES, Math.min(MAX_PAGE_BYTES, PAGES_BYTES / streams))
  }

  /** Records a page's size, and how much the reader has taken since the stream began. */
  observe(rows: number, bytes: number, consumed: number): void {
    const pace = (consumed * READING_MS) / (performance.now() - this.#started)
    this.bytes = Math.min(this.#share, Math.max(MIN_PAGE_BYTES, pace))
    if (this.fixedRows !== undefined || rows === 0) return
    const fitting = Math.ceil((this.bytes * rows) / bytes)
    this.rows = Math.min(fitting, Math.max(this.rows, rows * MAX_GROWTH))
  }

  close(): void {
    streams--
  }
}
