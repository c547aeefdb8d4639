// A subscriber stands at a snapshot, and moves on to each newer one by reading the rows that it
// sees and the last did not. Every committed version of a row is visible to exactly one such step,
// however late its transaction commits.

import { RowstreamError } from '../../core/errors.js'
import type { Query } from '../../core/query/tree.js'
import {
  type Chunk,
  type ChunkReader,
  type ReadRequest,
  type Rows,
  type RowSource,
  sourcedRows,
} from '../../core/rows/row-source.js'
import { unlessAborted } from '../../core/waiting/unless-aborted.js'
import type { Scope } from '../catalog/scope.js'
import type { Table } from '../catalog/tables.js'
import { executorInZone } from '../connection/zone-names.js'
import { BatchReader } from './batch-reader.js'
import type { Tick } from './feed.js'
import type { LiveHub } from './hub.js'
import { checkPrimary } from './observe.js'
import { type Batch, batchAt } from './position.js'
import { isAhead, type Snapshot } from './snapshot.js'
import { checkStampedSince, checkStamping } from './stamping.js'

export interface WantedLiveRows {
  query: Query
  /** Equal only for equal queries. */
  id: string
  /** A position that the stream gave. */
  after: unknown
  /** Without a position: whether to skip the rows that are there. */
  fromNow: boolean
  /** Whether to end once it has caught up. */
  poll: boolean
}

const END: Chunk = { bytes: Buffer.alloc(0), rows: 0, last: true }

/** A tracked table's rows, and then each committed insert and update. */
export function readLive(scope: Scope, hub: LiveHub, name: string, wanted: WantedLiveRows): Rows {
  const source: RowSource = async (request) => {
    // A replica's snapshots are not in step with the primary's notifications.
    const executor = await executorInZone(scope.primary(), request.zone, request.signal)
    const reader = new BatchReader(executor, scope, name, wanted.query, request.layout)
    const resumed = wanted.after === undefined ? undefined : batchAt(wanted.after)
    const table = await reader.check(request.signal)
    const subscription = new Subscription(reader, table, wanted, request)
    const pieces = request.maxRows === 0 ? undefined : subscription.chunks(hub, resumed)
    const chunks: ChunkReader = {
      next: async () => (await pieces?.next())?.value ?? END,
      close: async () => void (await pieces?.return()),
    }
    return { columns: [], paging: 'keyset', resumed: true, chunks }
  }
  source.endless = { isPoll: wanted.poll }
  return sourcedRows(source)
}

class Subscription {
  /** Equal for subscribers who must get equal bytes. */
  readonly #question: string

  constructor(
    private readonly reader: BatchReader,
    private readonly table: Table,
    private readonly wanted: WantedLiveRows,
    private readonly request: ReadRequest,
  ) {
    // The setup statement's values are the role, the claims and the time zone.
    this.#question = JSON.stringify([reader.executor.setup.values, wanted.id, request.layout.id])
  }

  async *chunks(hub: LiveHub, resumed: Batch | undefined): AsyncGenerator<Chunk, void, undefined> {
    const {
      table,
      reader,
      wanted: { poll },
    } = this
    const { signal, checkpoint } = this.request
    const { feed, leave } = hub.join(table)
    try {
      if (!poll) hub.listen()
      if (!table.rowSecurity) feed.fullReader = reader.executor
      let tick = await unlessAborted(feed.refresh(), signal)
      yield* this.#catchUp(resumed, tick)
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

  async *#catchUp(resumed: Batch | undefined, tick: Tick): AsyncGenerator<Chunk, void, undefined> {
    checkPrimary(tick)
    checkStamping(this.table, tick.stamping)
    if (resumed) {
      checkResumable(resumed, tick)
      if (resumed.after) yield* this.reader.read(resumed, this.request.signal)
      yield* this.#advance(resumed.next, tick)
    } else if (!this.wanted.fromNow) {
      yield* this.reader.read({ seen: null, next: tick.snapshot }, this.request.signal)
    }
  }

  /**
   * The rows between two snapshots: from one read for all who ask the same, unless there are too
   * many for that.
   */
  async *#advance(
    seen: Snapshot,
    { snapshot: next, batches }: Tick,
  ): AsyncGenerator<Chunk, void, undefined> {
    if (seen === next) return
    const { signal } = this.request
    const batch = { seen, next }
    const shared = await batches.get(`${seen} ${this.#question}`, signal, (forAll) =>
      this.reader.readWhole(batch, forAll),
    )
    if (!shared) yield* this.reader.read(batch, signal)
    else if (shared.rows > 0) yield shared
  }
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
  if (to.stamping.changes !== from.stamping.changes) {
    checkStampedSince(from.snapshot, to.snapshot, to.stamping)
  }
}
