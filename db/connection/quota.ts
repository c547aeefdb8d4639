/**
 * Why a connection is wanted. `hold` keeps it at a reader's or writer's pace, which takes a cursor.
 * A `statement` may run for long, but must not wait for its reader until it has got a cursor too.
 * `page` continues a stream. Each is capped below the pool's size, so that none keeps a new request
 * (`quick`) waiting for long.
 */
export type Purpose = 'quick' | 'page' | 'statement' | 'hold'

/** A connection for some purpose, or a cursor for a `statement` that has its connection. */
export type Need = Purpose | 'cursor'

/** The limit that keeps a need from being met. */
export type Obstacle = 'connections' | 'pages' | 'statements' | 'cursors'

export const mayLast = (need: Need): boolean => need === 'statement' || need === 'hold'

/** How many of some places one caller may take by default. */
export const callersShare = (places: number): number => Math.max(1, Math.floor(places * 0.8))

/** Counts the connections of a pool, or of one caller, against their limits. */
export class Quota {
  connections = 0
  pages = 0
  /** Those that may last, with a cursor or without. */
  statements = 0
  cursors = 0

  constructor(readonly max: Readonly<Record<Obstacle, number>>) {}

  obstacleTo(need: Need): Obstacle | undefined {
    const { max } = this
    if ((need === 'hold' || need === 'cursor') && this.cursors >= max.cursors) return 'cursors'
    if (need === 'cursor') return undefined
    if (this.connections >= max.connections) return 'connections'
    if (need === 'page' && this.pages >= max.pages) return 'pages'
    if (!mayLast(need) || this.statements < max.statements) return undefined
    // Cursors alone, which may all be stalled, never keep a statement out.
    return need === 'statement' && this.statements === this.cursors ? undefined : 'statements'
  }

  count(purpose: Purpose, change: 1 | -1): void {
    this.connections += change
    if (purpose === 'page') this.pages += change
    if (mayLast(purpose)) this.statements += change
    if (purpose === 'hold') this.cursors += change
  }
}
