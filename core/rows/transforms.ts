// The work of `map()` and `mapBatches()`: from batches of rows to batches of items.
//
// What must stay true: items come in the order of their rows, and no row is read before there is
// room for it.

import { RowstreamError } from '../errors.js'
import { unlessAborted } from '../waiting/unless-aborted.js'
import type { BatchSample } from './passed-through.js'

export type Batches = AsyncIterable<readonly unknown[]>

/** `signal` aborts when no more items are wanted. */
export type Transform = (batches: Batches, signal?: AbortSignal, sample?: BatchSample) => Batches

export function eachRow(change: (row: never) => unknown): Transform {
  const itemOf = (row: unknown): unknown => {
    const item = change(row as never)
    if (!(item instanceof Promise)) return item
    item.catch(() => {})
    throw new RowstreamError(
      'BAD_ITEM',
      'The function of map() returned a promise. To wait for something, use mapBatches().',
    )
  }
  return async function* (batches, _signal, sample) {
    for await (const rows of batches) {
      const after = sample?.before(rows)
      const items = rows.map(itemOf)
      after?.(items)
      yield items
    }
  }
}

type ChangeBatch = (rows: never[], signal: AbortSignal) => unknown

/** The first failure aborts the other calls at once, though their items would have come first. */
export function eachBatch(change: ChangeBatch, size: number, concurrency: number): Transform {
  return async function* (batches, outer, sample) {
    const controller = new AbortController()
    const { signal } = controller
    const abort = (): void => controller.abort(outer?.reason)
    outer?.throwIfAborted()
    outer?.addEventListener('abort', abort)
    const running: Promise<readonly unknown[]>[] = []
    // A call that ignores its signal must not hold the stream open.
    const oldest = (): Promise<readonly unknown[]> =>
      unlessAborted(running.shift() as Promise<readonly unknown[]>, signal)
    try {
      for await (const rows of regrouped(batches, size)) {
        signal.throwIfAborted()
        const items = itemsOf(change, rows, signal, sample)
        items.catch((error: unknown) => controller.abort(error))
        running.push(items)
        if (running.length >= concurrency) yield await oldest()
      }
      while (running.length > 0) yield await oldest()
    } finally {
      outer?.removeEventListener('abort', abort)
      if (running.length > 0) controller.abort()
    }
  }
}

async function itemsOf(
  change: ChangeBatch,
  rows: unknown[],
  signal: AbortSignal,
  sample: BatchSample | undefined,
): Promise<readonly unknown[]> {
  const after = sample?.before(rows)
  const items = await change(rows as never[], signal)
  if (!Array.isArray(items)) {
    throw new RowstreamError('BAD_ITEM', 'The function of mapBatches() must return an array.')
  }
  after?.(items)
  return items
}

/** Every batch but the last has `size` rows. */
async function* regrouped(batches: Batches, size: number): AsyncGenerator<unknown[]> {
  let group: unknown[] = []
  for await (const rows of batches) {
    for (const row of rows) {
      group.push(row)
      if (group.length < size) continue
      yield group
      group = []
    }
  }
  if (group.length > 0) yield group
}
