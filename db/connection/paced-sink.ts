import type { Destination, Flow, RowSink } from './statement.js'

const READER_GONE = Symbol('reader gone')
export const MAX_QUEUED_BYTES = 1024 * 1024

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
