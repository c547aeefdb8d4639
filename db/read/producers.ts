import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { isLockTimeout } from '../connection/database-errors.js'
import { hasCode } from '../../core/errors.js'
import type { Link } from '../connection/link.js'
import type { RowSink } from '../wire/exchange.js'
import type { Backlog } from './backlog.js'
import { ONE_PAGE_ROWS } from './choose-paging.js'
import type { KeysetWalk } from './keyset-walk.js'
import { LookAhead } from './look-ahead.js'
import { PageSizer } from './page-sizer.js'
import { readPage } from './page.js'
import type { Plan } from './plan.js'

/** All that it takes to fill a backlog. */
export interface Job extends Plan {
  link: Link
  walk: KeysetWalk
  backlog: Backlog
  signal: AbortSignal
}

const READER_GONE = Symbol('reader gone')
const CURSOR_BACKLOG_BYTES = 1024 * 1024
/** Rows per round trip where a page cannot be cut short. */
export const UNCUT_PAGE_ROWS = 1000
const FIRST_RETRY_MS = 25
const MAX_RETRY_MS = 1000

/** Keyset: a statement per page, the next one starting while this one is being read. No connection waits for the reader. */
export async function producePages(job: Job): Promise<void> {
  const {
    link,
    selection: { pageSize, limit = Infinity },
    shape,
    walk,
    backlog,
    signal,
  } = job
  const sizer = new PageSizer(pageSize, limit <= ONE_PAGE_ROWS ? limit : undefined)
  const lookAhead = new LookAhead(job, sizer)
  let started = false
  let failingSince: number | undefined
  try {
    while (!backlog.closed) {
      signal.throwIfAborted()
      const size = link.kind === 'foreign' ? Math.min(sizer.rows, UNCUT_PAGE_ROWS) : sizer.rows
      const before = { rows: backlog.rows, bytes: backlog.consumed + backlog.size }
      const page = await lookAhead.next(size, () => readNextPage(job, size, sizer, started))
      let whole = false
      try {
        whole = await page.whole
        failingSince = undefined
      } catch (error) {
        if (backlog.rows > before.rows) failingSince = undefined
        failingSince ??= performance.now()
        const failingMs = performance.now() - failingSince
        const underWay = started || backlog.rows > before.rows
        if (!underWay || !isRetryable(error) || failingMs >= link.retryMs) throw error
        await sleep(Math.min(MAX_RETRY_MS, FIRST_RETRY_MS + failingMs / 2), undefined, {
          signal,
        }).catch(() => signal.throwIfAborted())
      }
      started = true
      const rows = backlog.rows - before.rows
      // A page read ahead always counts as full: the range that it may have exhausted is no longer among the walk's.
      walk.advance(page.ahead ? rows : size, rows, whole, () => shape.positionOf(backlog.lastRow))
      if (walk.finished) return
      sizer.observe(rows, backlog.consumed + backlog.size - before.bytes, backlog.consumed)
      await backlog.room(sizer.bytes / 2)
    }
  } finally {
    sizer.close()
    await lookAhead.close()
  }
}

function isRetryable(error: unknown): boolean {
  return hasCode(error, 'DATABASE_UNAVAILABLE', 'DATABASE_BUSY') || isLockTimeout(error)
}

function readNextPage(
  { link, selection, paging, walk, backlog, signal, opening, result }: Job,
  size: number,
  sizer: PageSizer,
  started: boolean,
): Promise<boolean> {
  const page = walk.page(size)
  // With values, a kept plan could be a generic one that suits them badly.
  const reusable = selection.plain && !started && link.role === '' && page.values?.length === 0
  const statements = {
    before: [...(started ? [] : opening), ...walk.checks()],
    page: { reusable, ...page, ...result },
    // A page that is read ahead needs no such check: the last page is always an ordinary one.
    after: started && paging.storageCheck ? [paging.storageCheck] : [],
  }
  return readPage(link, statements, backlog, sizer, {
    signal,
    lane: started ? 'page' : 'quick',
    disable: paging.disable,
  })
}

/** One statement, whose socket is paused while the reader is behind. */
export async function produceStatement({
  link,
  selection,
  walk,
  backlog,
  signal,
  opening,
  result,
}: Job): Promise<void> {
  let paused = false
  const sink: RowSink = {
    take(bytes, at, end, flow) {
      if (backlog.closed) flow.stop(READER_GONE)
      const next = backlog.append(bytes, at, end)
      if (!paused && backlog.size > CURSOR_BACKLOG_BYTES) {
        paused = true
        flow.pause()
        void backlog.room(CURSOR_BACKLOG_BYTES / 2).then(() => {
          paused = false
          flow.resume()
        })
      }
      return next
    },
  }
  const statements = [...opening, ...walk.checks(), { ...walk.rest(), ...result, sink }]
  const lane = selection.limit === 0 ? 'quick' : 'hold'
  await link.run(statements, {
    signal,
    lane,
    consistent: selection.snapshot && selection.count !== undefined,
  })
}

/** One statement behind an SQL cursor, which leaves a pinned connection free for its owner's queries between fetches. */
export async function produceFetches({
  link,
  selection,
  walk,
  backlog,
  signal,
  opening,
  result,
}: Job): Promise<void> {
  const name = `"rowstream ${randomUUID()}"`
  const size = selection.pageSize ?? UNCUT_PAGE_ROWS
  const rest = walk.rest()
  const sink: RowSink = { take: (bytes, at, end) => backlog.append(bytes, at, end) }
  await link.run(
    [
      ...opening,
      ...walk.checks(),
      { ...rest, sql: `declare ${name} no scroll cursor with hold for ${rest.sql}` },
    ],
    { signal },
  )
  try {
    for (
      let fetched = size;
      fetched === size && !backlog.closed;
      await backlog.room(CURSOR_BACKLOG_BYTES)
    ) {
      const before = backlog.rows
      await link.run([{ sql: `fetch ${size} from ${name}`, ...result, sink }], { signal })
      fetched = backlog.rows - before
    }
  } finally {
    // This fails only in a failed transaction or on a lost connection, and either takes the cursor with it.
    await link.run([{ sql: `close ${name}` }]).catch(() => {})
  }
}
