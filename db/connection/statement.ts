import type { WireStatement } from '../wire/messages.js'
import type { TracedStatement } from './callers-mistake.js'

export const CUT_SHORT = Symbol('cut short')

/** How a statement gets the right to keep its connection waiting for a reader. */
export interface CursorClaim {
  /** Whether it has that right, or could take it at once. */
  tryCursor(): boolean
  /**
   * Waits briefly, after `tryCursor` has failed. Resolves once it has the right or has ended, and
   * throws if it is refused.
   */
  waitForCursor(): Promise<void>
}

/** How a sink slows down or gives up the statement that feeds it. */
export interface Flow {
  /** Absent if its rows are all in memory already. */
  readonly lease?: CursorClaim
  pause(): void
  resume(): void
  /**
   * Drops the rows still to come and fails the round trip with `reason`, cancelling the statement
   * if it runs on.
   */
  stop(reason: unknown): void
  /**
   * As `stop` with `CUT_SHORT`, but where a cancel would do harm the statement runs on. Absent if
   * its rows are all in memory already.
   */
  cutShort?(): void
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

/** Where the rows of a read wait for their reader. */
export interface Destination {
  /** Whether the reader has gone. */
  readonly closed: boolean
  /** Bytes waiting for the reader. */
  readonly size: number
  /** Rows appended so far. */
  readonly rows: number
  append(bytes: Buffer, at: number, end: number): number
  /** Keeps all rows from the reader until `release`, or a good end. A failure drops them. */
  withhold(): void
  release(): void
  /** Resolves when no more than `bytes` are waiting, or the reader has gone. */
  room(bytes: number): Promise<void>
}

export interface Statement extends WireStatement, Omit<TracedStatement, 'values'> {
  sink?: RowSink
  /** Set if the executor must keep PostgreSQL from compiling it. */
  withoutJit?: boolean
  /** Called when the statement has run without error, with its tag, such as `INSERT 0 1`. */
  onComplete?(tag: string): void
}
