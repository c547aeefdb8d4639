import type { Destination, Flow, RowSink } from './statement.js'

const READER_GONE = Symbol('reader gone')
export const MAX_BACKLOG_BYTES = 1024 * 1024

/** Fills a backlog from one statement or several, and pauses them while the reader is behind. */
export function pacedSink(backlog: Destination): RowSink {
  const paused = new Set<Flow>()
  const resumeAll = (): void => {
    const flows = [...paused]
    paused.clear()
    for (const flow of flows) flow.resume()
  }
  return {
    take(bytes, at, end, flow) {
      if (backlog.closed) flow.stop(READER_GONE)
      const next = backlog.append(bytes, at, end)
      if (backlog.size > MAX_BACKLOG_BYTES && !paused.has(flow)) {
        if (paused.size === 0) void backlog.room(MAX_BACKLOG_BYTES / 2).then(resumeAll)
        paused.add(flow)
        flow.pause()
      }
      return next
    },
  }
}
