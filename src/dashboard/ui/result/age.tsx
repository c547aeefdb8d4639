import type { VNode } from 'preact'
import { useClock } from '../use-clock.js'

const TICK_MS = 1000
const MINUTE = 60
const HOUR = 3600

/** How old the rows are that were confirmed at a time. */
export function Age({ confirmedAt }: { confirmedAt: Date }): VNode {
  const seconds = Math.max(0, (useClock(TICK_MS).getTime() - confirmedAt.getTime()) / 1000)
  return (
    <time
      id="age"
      class="hint"
      dateTime={confirmedAt.toISOString()}
      title={confirmedAt.toLocaleString()}
    >
      as of {spanText(seconds)} ago
    </time>
  )
}

function spanText(seconds: number): string {
  if (seconds < 2 * MINUTE) return `${Math.floor(seconds)} s`
  if (seconds < 2 * HOUR) return `${Math.floor(seconds / MINUTE)} min`
  return `${Math.floor(seconds / HOUR)} h`
}
