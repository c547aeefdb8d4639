/** Why a stream broke after its first byte. */
export interface Failure {
  code: string
  message: string
  requestId: string
}

/** How a format frames rows. */
export interface Format {
  /** For `_format`, and as a file extension. */
  name: string
  /** The first is sent unless another was asked for. */
  mediaTypes: readonly string[]
  notation: 'json' | 'csv'
  /** What comes before the first row. `header` is the CSV line of column names. */
  open(header: () => string): string
  /** What comes before each row but the first, ahead of `before`. */
  separator: string
  before: string
  after: string
  close: string
  /** The end of a broken stream: something that no parser of the format takes for a row. */
  failure(failure: Failure): string
  /** Text between a row and its position, in a format that carries positions. */
  beforePosition?: string
  /** A point between rows that a client can come back to. */
  checkpoint?(position: string): string
  /** Text that means nothing, sent while there are no rows so that the connection stays open. */
  heartbeat?: string
  /** Absent where the format is not read as JSON texts. */
  splitter?(options?: SplitOptions): Splitter
}

export interface SplitOptions {
  /** The property names that lead to the array, in a JSON document that is not one itself. */
  path?: readonly string[]
  /** The longest record, in UTF-16 code units. */
  maxLength?: number
  maxDepth?: number
}

/** The JSON text of some records, and the line on which each starts. */
export interface Records {
  texts: string[]
  lines: number[]
}

/** Cuts text, which arrives in any pieces, into records. */
export interface Splitter {
  push(text: string): Records
  /** For text that ended properly: gives a last record that had no terminator, or throws if the text is incomplete. */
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

/** Rows framed by nothing, for a format to override. */
export const UNFRAMED = {
  notation: 'json',
  open: (): string => '',
  separator: '',
  before: '',
  after: '',
  close: '',
} as const

/** Not JSON, and not the start of any JSON. */
export function failureText({ code, requestId }: Failure): string {
  return `!rowstream-error code=${code} request=${requestId.replace(/[^\w.-]/g, '_')}`
}

/** The code and request id in the remains of a broken stream. */
export function findFailure(rest: string): { code: string; requestId: string } | undefined {
  const match = /!rowstream-error code=(\w+) request=([\w.-]*)$/.exec(rest.slice(-500))
  return match ? { code: match[1], requestId: match[2] } : undefined
}
