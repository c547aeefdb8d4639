import { setTimeout as sleep } from 'node:timers/promises'
import { type Table, TRACKING_COLUMN } from '../catalog/tables.js'
import { hasCode, RowstreamError, shown } from '../../core/errors.js'
import { type PoolLink, queryJson } from '../connection/link.js'
import { choiceValue, type QueryPairs, without } from '../query/parse-query.js'
import type { Query } from '../read/read-query.js'
import { tableRelation } from '../query/relation.js'
import { selectFrom } from '../query/select-from.js'
import { readBytes, withFreshRetry } from '../read/read-selection.js'
import {
  type Chunk,
  type ChunkReader,
  type ReadRequest,
  type Rows,
  sourcedRows,
} from '../../core/rows/row-source.js'
import type { Selection } from '../sql/selection.js'
import type { Scope } from '../connection/scope.js'
import { RETRY_MS, type Tick } from './feed.js'
import type { LiveHub } from './hub.js'
import { BY_INDEX, checkPrimary, observe } from './observe.js'
import { unlessAborted } from './shared-reads.js'
import { isAhead, isSnapshot, newlyVisible, type Snapshot, STAMP } from './snapshot.js'
import { checkStampedSince, checkStamping } from './stamping.js'
import { FOREIGN_STAMP, notTracked } from './tracking-sql.js'

/**
 * The rows that `next` sees and `seen` did not, from the one after `after`. A row's position is `[seen, next, …key]`;
 * the position between two batches is `[seen]`.
 */
interface Batch {
  seen: Snapshot | null
  next: Snapshot
  after?: unknown[]
}

const MAX_SHARED_BYTES = 256 * 1024
const NOTHING = Buffer.alloc(0)

/** Whether the request wants what is new and then the end, instead of staying for more. */
export function isPoll(pairs: QueryPairs): boolean {
  return choiceValue(pairs, '_poll', ['true']) !== undefined
}

/** A tracked table's rows, and then each committed insert and update. */
export function readLive(scope: Scope, hub: LiveHub, name: string, { pairs, after }: Query): Rows {
  return sourcedRows(async (request) => {
    const unordered = pairs.find(([key]) => ['order', 'limit', 'offset'].includes(key))
    if (unordered)
      throw new RowstreamError(
        'BAD_QUERY',
        `A live stream takes no ${unordered[0]}: its rows come as they are committed.`,
      )
    const fromNow = choiceValue(pairs, '_from', ['start', 'now']) === 'now'
    const subscription = new Subscription(
      scope,
      name,
      without(pairs, ['_from', '_poll', '_after', '_format', '_download']),
      request,
    )
    const start = parsePosition(after)
    const table = await subscription.check()
    const pieces =
      request.maxRows === 0
        ? undefined
        : subscription.chunks(hub, table, start ?? (fromNow ? 'now' : undefined), isPoll(pairs))
    const chunks: ChunkReader = {
      next: async () => (await pieces?.next())?.value ?? { bytes: NOTHING, rows: 0, last: true },
      close: async () => void (await pieces?.return()),
    }
    return { names: [], paging: 'keyset', resumed: true, chunks }
  })
}

function parsePosition(position: unknown): Batch | undefined {
  if (position === undefined) return undefined
  const [seen, next, ...after] = Array.isArray(position) ? (position as unknown[]) : []
  if (isSnapshot(seen) && next === undefined) return { seen, next: seen }
  if ((seen === null || isSnapshot(seen)) && isSnapshot(next) && after.length > 0)
    return { seen, next, after }
  throw new RowstreamError(
    'BAD_AFTER',
    'A live stream goes on only from a position that it gave: the id of one of its events.',
  )
}

function checkResumable({ seen, next }: Batch, tick: Tick): void {
  if (isAhead(next, tick.snapshot)) {
    throw new RowstreamError(
      'NOT_RESUMABLE',
      'The position is ahead of the database, as after a restore or a failover.',
      { hint: 'Subscribe again without it.' },
    )
  }
  checkStampedSince(seen ?? next, tick.snapshot, tick.stamping)
}

/** Throws if going on from one tick to the next could miss a change. */
function checkStep(table: Table, from: Tick, to: Tick): void {
  checkPrimary(to)
  checkStamping(table, to.stamping)
  if (to.stamping.changes !== from.stamping.changes)
    checkStampedSince(from.snapshot, to.snapshot, to.stamping)
}

class Subscription {
  readonly #link: PoolLink
  /** Equal for subscribers who must get equal bytes. */
  readonly #question: string

  constructor(
    private readonly scope: Scope,
    private readonly name: string,
    private readonly pairs: QueryPairs,
    private readonly request: ReadRequest,
  ) {
    // A replica's snapshots are not in step with the primary's notifications.
    this.#link = scope.primary()
    this.#question = JSON.stringify([this.#link.prelude.values, pairs, request.layout])
  }

  /** Throws whatever is wrong with the table or the query, even if no row is there to be read. */
  check(): Promise<Table> {
    const link = this.#link
    const { signal } = this.request
    return withFreshRetry(link, async () => {
      const table = await this.#table(signal)
      const now = await observe(link, table.oid, signal)
      checkPrimary(now)
      checkStamping(table, now.stamping)
      const { from, where, parameters, blame, columns } = await selectFrom(
        link,
        tableRelation(table),
        this.pairs,
        signal,
      )
      const trial = `select ${columns.map(({ sql }) => sql).join(', ')} from ${from} where ${[...where, 'false'].join(' and ')}`
      const foreign = `select ${TRACKING_COLUMN} from ${table.sql} where ${FOREIGN_STAMP} order by 1 limit 1`
      const sql = `select to_json((${foreign}) is not null or exists (${trial}))`
      if (await queryJson(link, { sql, ...parameters, blame }, { signal, disable: BY_INDEX })) {
        throw notTracked(
          table,
          'has stamps from another cluster, as after a restore',
          now.stamping.notifies,
        )
      }
      return table
    })
  }

  async *chunks(
    hub: LiveHub,
    table: Table,
    start: Batch | 'now' | undefined,
    poll: boolean,
  ): AsyncGenerator<Chunk, void, undefined> {
    const { signal, checkpoint } = this.request
    const { feed, leave } = hub.join(table)
    try {
      if (!poll) hub.listen()
      if (!table.rowSecurity) feed.fullReader = this.#link
      let tick = await unlessAborted(feed.refresh(), signal)
      checkPrimary(tick)
      checkStamping(table, tick.stamping)
      if (typeof start === 'object') checkResumable(start, tick)
      const seen = start === 'now' ? tick.snapshot : (start?.next ?? null)
      if (start !== 'now' && start?.after) yield* this.#read(start, signal)
      yield* this.#advance(seen, tick)
      yield {
        bytes: Buffer.from(checkpoint?.(JSON.stringify([tick.snapshot])) ?? ''),
        rows: 0,
        last: poll,
      }
      while (!poll) {
        const previous = tick
        tick = await feed.after(previous, signal)
        checkStep(table, previous, tick)
        yield* this.#advance(previous.snapshot, tick)
      }
    } finally {
      leave()
    }
  }

  async *#advance(
    seen: Snapshot | null,
    { snapshot: next, batches }: Tick,
  ): AsyncGenerator<Chunk, void, undefined> {
    if (seen === next) return
    const { signal } = this.request
    const readShared = (forAll: AbortSignal): Promise<Chunk | undefined> =>
      this.#readWhole({ seen, next }, forAll)
    const shared =
      seen === null ? undefined : await batches.get(`${seen} ${this.#question}`, signal, readShared)
    if (!shared) yield* this.#read({ seen, next }, signal)
    else if (shared.rows > 0) yield shared
  }

  /** Others may wait for this read, so its signal is not this subscriber's. */
  async #readWhole(batch: Batch, signal: AbortSignal): Promise<Chunk | undefined> {
    const pieces: Buffer[] = []
    let size = 0
    let rows = 0
    for await (const chunk of this.#read(batch, signal)) {
      if ((size += chunk.bytes.length) > MAX_SHARED_BYTES) return undefined
      pieces.push(Buffer.from(chunk.bytes))
      rows += chunk.rows
    }
    return { bytes: Buffer.concat(pieces), rows, last: false }
  }

  async *#read(batch: Batch, signal: AbortSignal): AsyncGenerator<Chunk, void, undefined> {
    const chunks = await this.#open(batch, signal)
    try {
      for (let last = false; !last;) {
        const chunk = await chunks.next()
        last = chunk.last
        if (chunk.rows > 0) yield { ...chunk, last: false }
      }
    } finally {
      await chunks.close()
    }
  }

  async #open(batch: Batch, signal: AbortSignal): Promise<ChunkReader> {
    let giveUpAt: number | undefined
    for (;;) {
      try {
        return (
          await readBytes(
            this.#link,
            async () => this.#select(await this.#table(signal), batch, signal),
            { layout: this.request.layout, signal },
          )
        ).chunks
      } catch (error) {
        // From the first failure, since a silent connection takes a while to fail.
        giveUpAt ??= performance.now() + this.#link.retryMs
        if (
          !hasCode(error, 'DATABASE_UNAVAILABLE', 'DATABASE_BUSY') ||
          performance.now() >= giveUpAt
        )
          throw error
        await unlessAborted(sleep(RETRY_MS), signal)
      }
    }
  }

  async #select(
    table: Table,
    { seen, next, after }: Batch,
    signal: AbortSignal,
  ): Promise<Selection> {
    const selection = await selectFrom(this.#link, tableRelation(table), this.pairs, signal)
    const { where, floor } = newlyVisible(seen, next)
    // The first batch is all of the table, stamped or not, so it goes by the key alone.
    const byStamp =
      seen === null ? [] : [{ sql: STAMP, descending: false, nullsFirst: false, nullable: false }]
    const positionPrefix = `${JSON.stringify(seen)},"${next}",`
    return {
      ...selection,
      where: [...selection.where, ...where],
      order: [...byStamp, ...selection.order],
      floor,
      after,
      positionPrefix,
      indexed: true,
    }
  }

  async #table(signal: AbortSignal): Promise<Table> {
    const table = await this.scope.table(this.#link, this.name, signal)
    const stamp = table.columns.find((column) => column.name === TRACKING_COLUMN)
    tableRelation(table)
    if (!stamp) throw notTracked(table)
    if (stamp.readable && table.keys.length > 0) return table
    throw new RowstreamError(
      'FORBIDDEN',
      `To follow ${shown(table.name)}, a role must be able to read its key and its column ${TRACKING_COLUMN}.`,
    )
  }
}
