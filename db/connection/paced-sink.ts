import type { Destination, Flow, RowSink } from './statement.js'

const READER_GONE = Symbol('reader gone')
export const MAX_QUEUED_BYTES = 1024 * 1024
/** A result of up to this size needs no cursor. */
export const SMALL_RESULT_BYTES = 1_000_000

/** Fills a queue from one statement or several, and pauses them while the reader is behind. */
export function pacedSink(queue: Destination): RowSink {
  const paused = new Set<Flow>()
  const resumeAll = (): void => {
    const flows = [...paused]
    paused.clear()
    for (const flow of flows) flow.resume()
  }
  return {
    take(bytes, at, end, flow) {
      if (queue.closed) flow.stop(READER_GONE)
      const next = queue.append(bytes, at, end)
      if (queue.size > MAX_QUEUED_BYTES && !paused.has(flow)) {
        if (paused.size === 0) void queue.room(MAX_QUEUED_BYTES / 2).then(resumeAll)
        paused.add(flow)
        flow.pause()
      }
      return next
    },
  }
}

/**
 * A paced sink for one statement, which may have begun without a cursor. Until it gets one, the
 * reader is given nothing: so the statement never waits for the reader, and can still be refused.
 */
export function cursorSink(queue: Destination): RowSink {
  const paced = pacedSink(queue)
  let state: 'gathering' | 'waiting' | 'streaming' = 'gathering'
  const stream = (): void => {
    state = 'streaming'
    queue.release()
  }
  return {
    take(bytes, at, end, flow) {
      if (state === 'gathering' && (flow.lease?.tryCursor() ?? true)) stream()
      if (state === 'streaming') return paced.take(bytes, at, end, flow)
      queue.withhold()
      const next = queue.append(bytes, at, end)
      if (state === 'gathering' && queue.size > SMALL_RESULT_BYTES) {
        state = 'waiting'
        flow.pause()
        flow.lease?.waitForCursor().then(
          () => {
            stream()
            flow.resume()
          },
          (refusal: unknown) => flow.stop(refusal),
        )
      }
      return next
    },
  }
}
