import { childOf } from './retry.js'
import { readBatches, type RowOptions } from './rows.js'
import type { ClientOptions } from './transport.js'

/**
 * The options of `client.many()`. All but `concurrency` apply to each stream.
 *
 * @example
 * ```ts
 * const options: ManyOptions = { concurrency: 2, query: { select: 'id' } }
 * ```
 */
export interface ManyOptions extends Omit<RowOptions, 'onProgress' | 'onEnvelope'> {
  /** Streams that are open at once. Default: 4. */
  concurrency?: number
}

/** Rows of one of several streams. */
export interface ManyBatch<T> {
  /** The index of the stream's path in the list. */
  index: number
  rows: T[]
}

export async function* readMany<T>(
  client: ClientOptions,
  paths: readonly (string | URL)[],
  { concurrency = 4, ...options }: ManyOptions,
): AsyncGenerator<ManyBatch<T>, void, undefined> {
  const controller = childOf(options.signal)
  const { signal } = controller
  /** Each stream waits here until its batch has been taken. */
  const arrived: { batch: ManyBatch<T>; taken(): void }[] = []
  const queue = paths.entries()
  let running = Math.min(concurrency, paths.length)
  let wake = (): void => {}

  const work = async (): Promise<void> => {
    for (const [index, path] of queue) {
      for await (const rows of readBatches<T>(client, path, { ...options, signal })) {
        signal.throwIfAborted()
        await new Promise<void>((taken) => {
          arrived.push({ batch: { index, rows }, taken })
          wake()
        })
      }
    }
  }
  const workers = Array.from({ length: running }, () =>
    work()
      .catch((error: unknown) => controller.abort(error))
      .finally(() => {
        running--
        wake()
      }),
  )
  try {
    signal.throwIfAborted()
    while (running > 0) {
      if (arrived.length > 0) {
        yield arrived[0].batch
        arrived.shift()?.taken()
      } else {
        await new Promise<void>((resolve) => {
          wake = resolve
        })
      }
      signal.throwIfAborted()
    }
  } finally {
    controller.abort()
    for (const { taken } of arrived) taken()
    await Promise.all(workers)
  }
}
