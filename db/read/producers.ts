import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { hasCode } from '../errors.js'
import type { Link } from '../link.js'
import type { RowSink } from '../wire/exchange.js'
import { messageEnd } from '../wire/messages.js'
import type { Backlog } from './backlog.js'
import { ONE_PAGE_ROWS } from './choose-paging.js'
import type { KeysetWalk } from './keyset-walk.js'
import { LookAhead } from './look-ahead.js'
import { PageSizer } from './page-sizer.js'
import type { Plan } from './plan.js'

/** All that it takes to fill a backlog. */
export interface Job extends Plan {
  link: Link
  walk: KeysetWalk
  backlog: Backlog
  signal: AbortSignal
}

const PAGE_CUT = Symbol('page cut')
const CURSOR_BACKLOG_BYTES = 1024 * 1024
/** Rows per round trip where a page cannot be cut short. */
export const UNCUT_PAGE_ROWS = 1000
const FIRST_RETRY_MS = 25
const MAX_RETRY_MS = 1000
/** After this many in a row that were wasted or not worth it, a stream does without. */
const MAX_POOR_LOOK_AHEADS = 3

/** Keyset: a statement per page, the next one starting while this one is being read. No connection waits for the reader. */
export async function producePages(job: Job): Promise<void> {
  const { link, selection: { pageSize, unique, limit = Infinity }, shape, walk, backlog, signal } = job
  const sizer = new PageSizer(pageSize, limit <= ONE_PAGE_ROWS ? limit : undefined)
  let started = false
  let failingSince: number | undefined
  let lookAheadsLeft = unique === 'proven' && limit === Infinity ? MAX_POOR_LOOK_AHEADS : 0
  let ahead: LookAhead | undefined
  try {
    while (!backlog.closed) {
      signal.throwIfAborted()
      const size = link.kind === 'foreign' ? Math.min(sizer.rows, UNCUT_PAGE_ROWS) : sizer.rows
      const before = { rows: backlog.rows, bytes: backlog.consumed + backlog.size }
      ahead = lookAheadsLeft > 0 && sizer.flatOut && link.idle ? new LookAhead(job, size, 2 * sizer.bytes) : undefined
      let whole = false
      try {
        whole = await readPage(job, size, sizer, started)
        failingSince = undefined
      } catch (error) {
        if (backlog.rows > before.rows) failingSince = undefined
        failingSince ??= performance.now()
        const failingMs = performance.now() - failingSince
        const underWay = started || backlog.rows > before.rows
        if (!underWay || !hasCode(error, 'DATABASE_UNAVAILABLE', 'DATABASE_BUSY') || failingMs >= link.retryMs) throw error
        await sleep(Math.min(MAX_RETRY_MS, FIRST_RETRY_MS + failingMs / 2), undefined, { signal }).catch(() => signal.throwIfAborted())
      }
      started = true
      const rows = backlog.rows - before.rows
      walk.advance(size, rows, whole, () => shape.positionOf(backlog.lastRow))
      if (walk.finished) return
      sizer.observe(rows, backlog.consumed + backlog.size - before.bytes, backlog.consumed)
      if (ahead) lookAheadsLeft = whole && rows === size && (await ahead.follow()) ? MAX_POOR_LOOK_AHEADS : lookAheadsLeft - 1
      await ahead?.close()
      await backlog.room(ahead ? sizer.bytes : sizer.bytes / 2)
    }
  } finally {
    sizer.close()
    await ahead?.close()
  }
}

/** Gives false if the page was cut short, because its rows are too wide or no longer wanted. */
async function readPage({ link, selection, paging, walk, backlog, signal, opening, result }: Job, size: number, sizer: PageSizer, started: boolean): Promise<boolean> {
  const before = backlog.rows
  let whole = true
  const sink: RowSink = {
    take(bytes, at, end, flow) {
      // Rows from a foreign link are in memory already.
      whole &&= !backlog.closed && (backlog.size <= sizer.ceiling || backlog.rows === before || link.kind === 'foreign')
      if (whole) return backlog.append(bytes, at, end)
      // A cancel would abort the user's transaction, so there the rest is read and dropped.
      if (link.kind === 'pool') flow.stop(PAGE_CUT)
      return messageEnd(bytes, at, end)
    },
  }
  const page = walk.page(size)
  // With values, a kept plan could be a generic one that suits them badly.
  const reusable = selection.plain && !started && link.role === '' && page.values?.length === 0
  const statements = [...(started ? [] : opening), ...walk.checks(), { reusable, sink, ...page, ...result }]
  await link.run(statements, { signal, lane: started ? 'page' : 'quick', disable: paging.disable }).catch((error: unknown) => {
    if (error !== PAGE_CUT) throw error
  })
  return whole
}

/** One statement, whose socket is paused while the reader is behind. */
export async function produceStatement({ link, selection, walk, backlog, signal, opening, result }: Job): Promise<void> {
  let paused = false
  const sink: RowSink = {
    take(bytes, at, end, flow) {
      if (backlog.closed) flow.stop(PAGE_CUT)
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
  await link.run(statements, { signal, lane, consistent: selection.snapshot && selection.count !== undefined })
}

/** One statement behind an SQL cursor, which leaves a pinned connection free for its owner's queries between fetches. */
export async function produceFetches({ link, selection, walk, backlog, signal, opening, result }: Job): Promise<void> {
  const name = `"rowstream ${randomUUID()}"`
  const size = selection.pageSize ?? UNCUT_PAGE_ROWS
  const rest = walk.rest()
  const sink: RowSink = { take: (bytes, at, end) => backlog.append(bytes, at, end) }
  await link.run([...opening, ...walk.checks(), { ...rest, sql: `declare ${name} no scroll cursor with hold for ${rest.sql}` }], { signal })
  try {
    for (let fetched = size; fetched === size && !backlog.closed; await backlog.room(CURSOR_BACKLOG_BYTES)) {
      const before = backlog.rows
      await link.run([{ sql: `fetch ${size} from ${name}`, ...result, sink }], { signal })
      fetched = backlog.rows - before
    }
  } finally {
    // This fails only in a failed transaction or on a lost connection, and either takes the cursor with it.
    await link.run([{ sql: `close ${name}` }]).catch(() => {})
  }
}
