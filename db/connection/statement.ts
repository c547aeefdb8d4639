import type { WireStatement } from '../wire/messages.js'
import type { Blame } from './callers-mistake.js'

/** How a sink slows down or gives up the statement that feeds it. */
export interface Flow {
  pause(): void
  resume(): void
  /**
   * Drops the rows still to come and fails the exchange with `reason`, cancelling the statement if
   * it runs on.
   */
  stop(reason: unknown): void
  /**
   * Stands in for a `statement_timeout`, which starts anew after each pause and each batch of rows,
   * as with a cursor's fetches.
   */
  limitWork?(ms: number): void
}

export interface RowSink {
  /**
   * Takes at least one of the whole DataRow messages from `at` on, and returns where it stopped.
   * Keeps no view of `bytes`.
   */
  take(bytes: Buffer, at: number, end: number, flow: Flow): number
}

export interface Statement extends WireStatement, Omit<Blame, 'values'> {
  sink?: RowSink
  /** Set if the executor must keep PostgreSQL from compiling it. */
  withoutJit?: boolean
  /** Called when the statement has run without error, with its tag, such as `INSERT 0 1`. */
  onComplete?(tag: string): void
}
