// The reading side of a format. The client takes parts of this file and of the readers into
// browsers, so they import nothing of Node.

/** An export fetches a JSON array as lines of this type, which show where each row ends. */
export const NDJSON_TYPE = 'application/x-ndjson'

/** What a format is called, and how text in it is cut into records. */
export interface Reader {
  /** For `_format`, and as a file extension. */
  name: string
  /** The first is sent unless another was asked for. */
  mediaTypes: readonly string[]
  /** Present if the records are JSON texts. It is for uploads: the client has smaller ones. */
  splitter?(options?: SplitOptions): Splitter
  /** Whether the records may lie inside a larger document, so that a path can lead to them. */
  nested?: boolean
  /** Whether the records are lines of cells under a line of names. */
  delimited?: boolean
  /** Whether the records are events, whose ids a client sends back as `Last-Event-ID`. */
  events?: boolean
}

export function isUploadable({ splitter, delimited }: Reader): boolean {
  return splitter !== undefined || delimited === true
}

export interface SplitOptions {
  /** The property names that lead to the array, in a JSON document that is not one itself. */
  path?: readonly string[]
  /** The longest record, in UTF-16 code units. */
  maxLength?: number
  maxDepth?: number
  /** Whether `push` and `end` give one batch at a time, and are called until they give nothing. */
  inBatches?: boolean
  /** Sees each value beside the path before it is parsed, and may throw. */
  checkSize?(text: string, line: number): void
}

/** The JSON text of some records, and the line on which each starts. */
export interface Records {
  texts: string[]
  lines: number[]
}

/** Cuts text, which arrives in any pieces, into records. */
export interface Splitter {
  push(text: string): Records
  /**
   * For text that ended properly: gives a last record that had no terminator, or throws if the text
   * is incomplete.
   */
  end(): Records
  /** What has come since the last whole record. */
  readonly rest: string
}

export class FramingError extends Error {
  constructor(
    message: string,
    readonly line: number,
    readonly tooLarge = false,
  ) {
    super(message)
  }
}

/** A record has more characters than `maxLength` allows. */
export class TooLong extends FramingError {
  constructor(maxLength: number, line: number, remark = '') {
    super(`the record is longer than ${maxLength} characters${remark}`, line, true)
  }
}

const LONG_RECORD = 256 * 1024

/** The length at which an unfinished record is worth scanning again. */
export function nextScanAt(rest: string, maxLength: number): number {
  return rest.length > LONG_RECORD ? Math.min(rest.length * 1.25, maxLength) : 0
}

const BATCH_RECORDS = 4096

/**
 * While a long record waits for its next scan, millions of short ones may arrive behind it, and
 * each takes far more memory than its text.
 */
export function isFullBatch(records: number, length: number): boolean {
  return records >= BATCH_RECORDS || (records > 0 && length > LONG_RECORD)
}
